import { InFlight } from '../async/in-flight.js';
import {
  ANY_CHANNEL,
  Command,
  type MessageClass,
  type MessageContext,
  NoHandlerError,
  QueueFullError,
  type Subscription,
  TimeoutError,
} from '../index.js';
import { countSender } from '../internal/crossings.js';
import { withPrivate } from '../internal/handlers.js';
import { watchNamesakes } from '../internal/messages.js';
import { report } from '../internal/reports.js';
import { isDisposed } from '../internal/scopes.js';
import { deliveryOf, onCallAbort } from '../internal/sends.js';
import type { Known } from '../wire/catalog.js';
import { HAND_OVER, type HandsOver, RemoteOnly } from '../wire/hand-over.js';
import { LINK } from '../wire/link-owner.js';
import { readReply, type Reply } from '../wire/replies.js';
import type { Endpoint, Packet } from '../wire/transport.js';
import { Departures } from './departures.js';
import { askedOnce, cameIn, filterOf } from './filters.js';
import type { LinkParts } from './link-parts.js';
import { Packer } from './packer.js';
import type { Sending } from './plan.js';

/** How many sends of one link may await a commit or the transport. */
const MAX_SENDS = 100_000;

/** The sending half of a link: its subscriptions on the bus. */
export class Outbound {
  /** A promise while the transport opens. */
  endpoint!: Endpoint | Promise<Endpoint>;
  /** Why the other end is gone, while it is. */
  gone: Error | undefined;
  readonly departures: Departures;
  /** Whether it sends events by itself, and not through a relay. */
  isSender = false;
  private readonly subscriptions: Pick<Subscription, 'unsubscribe'>[] = [];
  private readonly sends = new InFlight();

  constructor(private readonly link: LinkParts) {
    this.departures = new Departures(link, (packet) => this.publish(packet));
  }

  subscribe(): void {
    for (const [known, sending] of this.link.plan.send) {
      const add = (type: MessageClass): void =>
        known.isCommand ? this.handle(type, known) : this.forward(type, known, sending);
      add(known.type);
      this.subscriptions.push({
        unsubscribe: watchNamesakes(known.type, (type) => this.addNamesake(type, known, add)),
      });
    }
  }

  /** Takes no more sends, and waits for those that the transport has not confirmed. */
  close(): Promise<void> {
    for (const { unsubscribe } of this.subscriptions) unsubscribe();
    if (this.isSender) countSender(this.link.bus, -1);
    this.isSender = false;
    this.departures.close(!!this.gone);
    return this.sends.idle();
  }

  /** The owner lets the receiving half ask whether anybody else subscribes. */
  private get common(): { name: string; channel: typeof ANY_CHANNEL; owner: object; keepAlive: true } {
    return { name: LINK, channel: ANY_CHANNEL, owner: this.link.plan.owner, keepAlive: true };
  }

  /** A bundler or a hot reload may evaluate a class's module again. This runs in its decorator, which must not fail. */
  private addNamesake(type: MessageClass, known: Known, add: (type: MessageClass) => void): void {
    const { bus, transport } = this.link;
    if (type.prototype instanceof Command !== known.isCommand || isDisposed(bus)) return;
    try {
      add(type);
    } catch (error) {
      report(bus, transport, LINK, error);
    }
  }

  private handle(type: MessageClass, known: Known): void {
    const packer = new Packer(this.link, known, false);
    const request = (command: object, context: MessageContext): unknown =>
      this.request(known, packer, command, context);
    this.subscriptions.push(
      this.link.bus.handle(type as MessageClass<Command<unknown>>, request, { ...this.common, fallback: true }),
    );
  }

  private forward(type: MessageClass, known: Known, sending: Sending): void {
    const { bus, plan, transport, linked } = this.link;
    const { isLocal } = sending;
    const packer = new Packer(this.link, known, !isLocal);
    const filter = filterOf(plan, type, sending);
    const [crosses, hasCrossed] = isLocal || !sending.filter ? [filter, filter] : askedOnce(filter);
    const publish = (event: object, context: MessageContext): unknown => {
      this.checkRoom(known);
      const shared = linked.sharedFor(deliveryOf(context));
      const packet = shared ? packer.packShared(event, context, shared) : packer.pack(event, context);
      return packet && this.departures.send(packet, event, context);
    };
    const takenOver = (transport as HandsOver)[HAND_OVER]?.(
      known.name,
      (event, context) => (crosses(event, context) ? packer.pack(event, context) : undefined),
      plan.catalog,
    );
    if (!takenOver && !this.isSender) countSender(bus, 1);
    this.isSender ||= !takenOver;
    const place = isLocal ? 'last' : 'first';
    const options = { ...this.common, filter: crosses, priority: 1 };
    this.subscriptions.push(bus.subscribe(type, publish, withPrivate(options, { place, ...takenOver })));
    if (isLocal) return;
    // A subscription of its own, so that the sends of other links come before it too.
    const stopping = withPrivate({ ...this.common, filter: hasCrossed }, { place, tag: new RemoteOnly(hasCrossed) });
    this.subscriptions.push(bus.subscribe(type, (_, context) => context.stopPropagation(), stopping));
  }

  private checkRoom({ type }: Known): void {
    if (this.sends.size + this.departures.held.size < MAX_SENDS) return;
    throw new QueueFullError(
      `${MAX_SENDS} sends await a commit or the transport, so ${type.name} was refused: await publishAsync(), or commit sooner.`,
    );
  }

  private publish(packet: Packet): void | Promise<void> {
    const { endpoint } = this;
    const taken =
      endpoint instanceof Promise ? endpoint.then((open) => open.publish(packet)) : endpoint.publish(packet);
    return taken ? this.sends.add(taken) : undefined;
  }

  private async request(known: Known, packer: Packer, command: object, context: MessageContext): Promise<unknown> {
    const { plan } = this.link;
    const { name } = known.type;
    if (cameIn(plan, command)) throw new NoHandlerError(`${name} arrived, and has no handler here.`);
    this.checkRoom(known);
    const packet = packer.pack(command, context);
    let timer: ReturnType<typeof setTimeout> | undefined;
    this.sends.enter();
    try {
      const given = await new Promise<string | Uint8Array | Reply | undefined>((resolve, reject) => {
        const controller = new AbortController();
        const { signal } = controller;
        // A transport need not give up when it is told to.
        const giveUp = (reason: unknown): void => (reject(reason), controller.abort(reason));
        onCallAbort(context, giveUp);
        timer = setTimeout(() => {
          giveUp(
            new TimeoutError(`${name} got no reply in ${plan.requestTimeoutMs} ms, the link's \`requestTimeoutMs\`.`),
          );
        }, plan.requestTimeoutMs);
        const ask = (endpoint: Endpoint): void => {
          if (!signal.aborted) endpoint.request(packet, signal).then(resolve, reject);
        };
        if (this.endpoint instanceof Promise) this.endpoint.then(ask).catch(reject);
        else ask(this.endpoint);
      });
      if (given === undefined && this.gone) {
        throw new NoHandlerError(
          `${name} has no handler here, and no responder, since the link's other end is gone: bridge again. ${this.gone.message}`,
        );
      }
      const reply = given === undefined || (given as Reply | null)?.attachments ? given : { payload: given };
      return await readReply(plan.catalog, known, reply as Reply | undefined, plan.maxBytes);
    } finally {
      clearTimeout(timer);
      this.sends.leave();
    }
  }
}
