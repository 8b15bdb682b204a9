import { settlesWithin } from '../../async/deadline.js';
import { InFlight } from '../../async/in-flight.js';
import type { EventAggregator } from '../../index.js';
import { declarationOf } from '../../internal/messages.js';
import type { Catalog } from '../../wire/catalog.js';
import { readEnvelope } from '../../wire/envelope.js';
import { HAND_OVER, type Pack } from '../../wire/hand-over.js';
import { storedMarks } from '../../wire/stored-marks.js';
import type { Endpoint, Packet, Receiver, Transport } from '../../wire/transport.js';
import { pauseAfter } from '../background.js';
import { Codec, type Decoded } from '../codec.js';
import { Definition } from '../definition.js';
import { UNKNOWN_KEY } from '../stores/contract.js';
import { indexable, unescaped } from '../stores/text.js';
import { standInFor } from '../subscription.js';
import type { Job, Outcome, Target } from '../worker/job.js';
import { refuseRow, reportRow, withDecoded } from './common.js';

/** The tag of a link's subscription to one class that it sends through a relay. */
export class Relayed {
  constructor(
    readonly relay: Relay,
    readonly name: string,
    readonly pack: Pack,
  ) {}
}

/** A transport whose outgoing events go through the database. A class's name is the key of its rows. */
export class Relay {
  readonly definition: Definition;
  readonly transport: Transport;
  private endpoint: Promise<Endpoint> | undefined;
  /** For the rows of senders that lacked the link: what reads its classes, and what packs each that it sends. */
  private codec = new Codec();
  private readonly packs = new Map<string, Pack>();
  private readonly sending = new InFlight();
  /** For each class that cannot be sent just now, how often that has failed. */
  private readonly failures = new Map<string, number>();

  constructor(
    private readonly bus: EventAggregator,
    inner: Transport,
    name: string,
    /** Throws if the link's subscriptions cannot be stored for. */
    check: (definition: Definition) => void,
  ) {
    this.definition = new Definition('relay', { name, concurrency: 64 });
    this.transport = overriding(inner, {
      [HAND_OVER]: (type: string, pack: Pack, catalog: Catalog) => {
        // A second link is refused when it opens.
        if (!this.endpoint) {
          this.codec = new Codec(catalog);
          this.packs.set(type, pack);
        }
        return { tag: new Relayed(this, type, pack), standIn: standInFor(name) };
      },
      open: async (receiver: Receiver) => {
        check(this.definition);
        if (this.endpoint) throw new TypeError(`The relay '${name}' has a link already: make one for each bridge().`);
        try {
          const endpoint = await (this.endpoint = Promise.resolve(inner.open(receiver)));
          return overriding(endpoint, { close: () => this.close(endpoint) });
        } catch (error) {
          this.endpoint = undefined;
          throw error;
        }
      },
    });
  }

  target(handler: { readonly queue: string }): Target {
    const classes = (): string[] => this.codec.namesOf();
    return {
      definition: this.definition,
      get queue() {
        return handler.queue;
      },
      // It sends the text as it is, so it needs no class.
      types: null,
      get classes() {
        return classes();
      },
      report: (job, error) => reportRow(this.bus, job, error),
      attempt: async (job) => {
        const { type, id, key, payload, routed } = job.row;
        if (key === UNKNOWN_KEY) return { status: 'keyed', key: indexable(type) };
        const sending = this.sending.add(
          routed
            ? withDecoded({ bus: this.bus, codec: this.codec }, job, (decoded) => this.packAndSend(job, decoded))
            : this.send(job, { name: type, id: unescaped(id), payload }),
        );
        return (await settlesWithin(sending, job.signal)) ? sending : { status: 'released', lingering: sending };
      },
    };
  }

  /** Does what the link would have done at the sender, its filter included. */
  private async packAndSend(job: Job, { event, id, channel, metadata = {} }: Decoded): Promise<Outcome> {
    const { stored } = readEnvelope(job.row.payload);
    if (stored) storedMarks.set(event, stored);
    const context = { id, channel, metadata, signal: job.signal, stopPropagation() {} };
    let packet;
    try {
      const pack = this.packs.get(declarationOf(event.constructor)!.name);
      if (!pack) throw new TypeError(`The link of '${this.definition.name}' lacks '${job.row.type}' in its \`send\`.`);
      packet = pack(event, context);
    } catch (error) {
      return refuseRow(this.bus, job, error);
    }
    return packet ? this.send(job, packet) : { status: 'declined' };
  }

  private async send(job: Job, packet: Packet): Promise<Outcome> {
    const { type } = job.row;
    const endpoint = await this.endpoint?.catch(() => undefined);
    if (!endpoint) return { status: 'released', delayMs: 100 };
    try {
      await endpoint.publish({ ...packet, isKept: true });
      this.failures.delete(type);
      return { status: 'handled' };
    } catch (error) {
      // The transport's way to say that the broker can never take it.
      if ((error as Error | undefined)?.name === 'RangeError') return refuseRow(this.bus, job, error);
      if (!this.failures.size) reportRow(this.bus, job, error);
      const failures = this.failures.get(type) ?? 0;
      this.failures.set(type, failures + 1);
      return { status: 'released', delayMs: pauseAfter(failures), error };
    }
  }

  private async close(endpoint: Endpoint): Promise<void> {
    this.endpoint = undefined;
    await this.sending.idle();
    await endpoint.close();
  }
}

/** Forwards every other member, so that a transport's optional capabilities pass through. */
function overriding<T extends object>(inner: T, own: Record<PropertyKey, unknown>): T {
  return new Proxy(own, {
    has: (_, key) => key in own || key in inner,
    get(_, key) {
      if (Object.hasOwn(own, key)) return own[key];
      const value: unknown = Reflect.get(inner, key);
      return typeof value === 'function' && key !== 'constructor' ? (value.bind(inner) as unknown) : value;
    },
  }) as T;
}
