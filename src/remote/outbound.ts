import { InFlight } from '../async/in-flight.js';
import {
  ANY_CHANNEL,
  type Command,
  type EventAggregator,
  type MessageClass,
  type MessageContext,
  NoHandlerError,
  QueueFullError,
  type Subscription,
  TimeoutError,
} from '../index.js';
import { countSender } from '../internal/crossings.js';
import { withPrivate } from '../internal/handlers.js';
import { onCallAbort } from '../internal/sends.js';
import { chainOf, classNameOf } from '../internal/values.js';
import type { Known } from '../wire/catalog.js';
import { encodeMessage } from '../wire/encode.js';
import { writeEnvelope } from '../wire/envelope.js';
import { HAND_OVER, type HandsOver, RemoteOnly } from '../wire/hand-over.js';
import { LightSignal, takesLightSignal } from '../wire/light-signal.js';
import { LINK } from '../wire/link-owner.js';
import { readReply, type Reply } from '../wire/replies.js';
import type { Endpoint, Packet, Transport } from '../wire/transport.js';
import { Departures } from './departures.js';
import { entrances } from './entrances.js';
import type { LinkedBus } from './linked-bus.js';
import type { Plan, Sending } from './plan.js';

/** How many sends of one link may await the transport. */
const MAX_SENDS = 100_000;

type Filter = (event: object, context: MessageContext) => boolean;

/** The sending half of a link: its subscriptions on the bus. */
export class Outbound {
  /** A promise while the transport opens. */
  endpoint!: Endpoint | Promise<Endpoint>;
  /** Why the other end is gone, while it is. */
  gone: Error | undefined;
  private readonly subscriptions: Subscription[] = [];
  private readonly sends = new InFlight();
  private readonly departures: Departures;
  private readonly source: string;
  private isSender = false;

  constructor(
    private readonly bus: EventAggregator,
    private readonly plan: Plan,
    private readonly transport: Transport & HandsOver,
    private readonly linked: LinkedBus,
    private readonly linkNumber: number,
  ) {
    this.source = linked.source(transport.service);
    this.departures = new Departures(bus, (packet) => this.publish(packet));
  }

  subscribe(): void {
    const { bus } = this;
    const { send, owner } = this.plan;
    // The owner lets the receiving half ask whether anybody else subscribes.
    const common = { name: LINK, channel: ANY_CHANNEL, owner, keepAlive: true };
    const add = (subscription: Subscription): unknown => this.subscriptions.push(subscription);

    for (const [known, sending] of send) {
      if (known.isCommand) {
        const type = known.type as MessageClass<Command<unknown>>;
        const request = (command: object, context: MessageContext): unknown => this.request(known, command, context);
        add(bus.handle(type, request, { ...common, fallback: true }));
        continue;
      }
      const { isLocal } = sending;
      const [crosses, hasCrossed] = this.filtersOf(known, sending);
      const pack = (event: object, context: MessageContext): Packet => this.pack(known, event, context, !isLocal);
      const publish = (event: object, context: MessageContext): unknown =>
        this.departures.send(pack(event, context), event, context);
      const takenOver = this.transport[HAND_OVER]?.(known.name, (event, context) =>
        crosses(event, context) ? pack(event, context) : undefined,
      );
      if (!takenOver && !this.isSender) countSender(bus, 1);
      this.isSender ||= !takenOver;
      const place = isLocal ? 'last' : 'first';
      const options = { ...common, filter: crosses, priority: 1 };
      add(bus.subscribe(known.type, publish, withPrivate(options, { place, ...takenOver })));
      if (isLocal) continue;
      // A subscription of its own, so that the sends of other links come before it too.
      const stopping = withPrivate({ ...common, filter: hasCrossed }, { place, tag: new RemoteOnly(hasCrossed) });
      add(bus.subscribe(known.type, (_, context) => context.stopPropagation(), stopping));
    }
  }

  /** Takes no more sends, and waits for those that the transport has not confirmed. */
  close(): Promise<void> {
    for (const { unsubscribe } of this.subscriptions) unsubscribe();
    if (this.isSender) countSender(this.bus, -1);
    this.isSender = false;
    this.departures.close();
    return this.sends.idle();
  }

  /** The second repeats the first's verdict on a send, so that an entry's filter is asked once, whatever it depends on. */
  private filtersOf({ type }: Known, { filter }: Sending): [crosses: Filter, hasCrossed: Filter] {
    const listed = new Set([...this.plan.send.keys()].map((known) => known.type.prototype as object));
    // Where a class and its base are both listed, the nearer one sends.
    const isNearest = (prototype: object): boolean =>
      prototype === type.prototype || chainOf(prototype).find((each) => listed.has(each)) === type.prototype;
    const isOurs = (event: object): boolean => !this.cameIn(event) && isNearest(Object.getPrototypeOf(event) as object);
    if (!filter) return [isOurs, isOurs];

    const verdicts = new WeakMap<object, Pick<MessageContext, 'id' | 'channel' | 'metadata'> & { verdict: boolean }>();
    const crosses: Filter = (event, context) => {
      const { id, channel, metadata } = context;
      // An event whose filter throws is not sent, so it must stay local.
      const entry = { id, channel, metadata, verdict: false };
      verdicts.set(event, entry);
      return (entry.verdict = isOurs(event) && filter(event, context));
    };
    const hasCrossed: Filter = (event, context) => {
      const last = verdicts.get(event);
      const isThisSend =
        last?.metadata === context.metadata && last.id === context.id && last.channel === context.channel;
      return isThisSend ? last.verdict : crosses(event, context);
    };
    return [crosses, hasCrossed];
  }

  private cameIn(message: object): boolean {
    return entrances.get(message)?.link === this.plan.owner;
  }

  private pack(known: Known, message: object, context: MessageContext, loopback: boolean): Packet {
    const { plan, linked, source } = this;
    const { name, type, isCommand } = known;
    if (plan.catalog.of(message) !== known) {
      throw new TypeError(
        `${classNameOf(message)} extends ${type.name}, but cannot cross as one: give it a @Message name, and list it in \`send\`.`,
      );
    }
    if (this.sends.size + this.departures.held.size >= MAX_SENDS) {
      throw new QueueFullError(
        `${MAX_SENDS} sends await a commit or the transport, so ${type.name} was refused: await publishAsync().`,
      );
    }
    const id = context.id || linked.idFor(message, this);
    const { data, notes, attachments } = encodeMessage(plan.catalog, message, known, plan);
    const { channel, metadata } = context;
    const entrance = entrances.get(message);
    const via = entrance && [...(entrance.via ?? []), entrance.source];
    const link = linked.links.size > 1 ? `link-${this.linkNumber}` : undefined;
    const payload = writeEnvelope(
      { type: name, id, source, time: now(), data, notes, attachments, channel, metadata, via, loopback, link },
      plan.maxBytes,
    );
    const packet = isCommand ? { name, id, payload, timeoutMs: plan.requestTimeoutMs } : { name, id, payload };
    return attachments ? { ...packet, attachments } : packet;
  }

  private publish(packet: Packet): void | Promise<void> {
    const { endpoint } = this;
    const taken =
      endpoint instanceof Promise ? endpoint.then((open) => open.publish(packet)) : endpoint.publish(packet);
    return taken ? this.sends.add(taken) : undefined;
  }

  private async request(known: Known, command: object, context: MessageContext): Promise<unknown> {
    if (this.cameIn(command)) throw new NoHandlerError(`${known.type.name} arrived, and has no handler here.`);
    const packet = this.pack(known, command, context, false);
    const { requestTimeoutMs } = this.plan;
    const signal = new LightSignal();
    onCallAbort(context, (reason) => signal.abort(reason));
    const timer = setTimeout(() => {
      const text = `${known.type.name} got no reply in ${requestTimeoutMs} ms, the link's \`requestTimeoutMs\`.`;
      signal.abort(new TimeoutError(text));
    }, requestTimeoutMs);
    this.sends.enter();
    try {
      // A transport need not give up when it is told to.
      const given = await new Promise<string | Uint8Array | Reply | undefined>((resolve, reject) => {
        const ask = (endpoint: Endpoint): void => {
          if (signal.aborted) return reject(signal.reason);
          // eslint-disable-next-line @typescript-eslint/unbound-method -- a key, never called
          const isLight = takesLightSignal.has(endpoint.request);
          endpoint.request(packet, isLight ? signal.light : signal.toReal()).then(resolve, reject);
        };
        signal.addEventListener('abort', () => reject(signal.reason));
        if (this.endpoint instanceof Promise) this.endpoint.then(ask).catch(reject);
        else ask(this.endpoint);
      });
      if (given === undefined && this.gone) {
        throw new NoHandlerError(
          `${known.type.name} has no handler here, and no responder, since the link's other end is gone: bridge again. ${this.gone.message}`,
        );
      }
      const reply = given === undefined || (given as Reply | null)?.attachments ? given : { payload: given };
      return await readReply(this.plan.catalog, known, reply as Reply | undefined, this.plan.maxBytes);
    } finally {
      clearTimeout(timer);
      this.sends.leave();
    }
  }
}

let [lastMs, lastTime] = [0, ''];

/** Writing the time takes as long as encoding a small event, so it is done once for each millisecond. */
function now(): string {
  const ms = Date.now();
  if (ms !== lastMs) [lastMs, lastTime] = [ms, new Date(ms).toISOString()];
  return lastTime;
}
