import { InFlight } from '../../async/in-flight.js';
import type { EventAggregator } from '../../index.js';
import { HAND_OVER, type Pack } from '../../wire/hand-over.js';
import type { Endpoint, Receiver, Transport } from '../../wire/transport.js';
import { pauseAfter, untilAborted } from '../background.js';
import { Definition } from '../definition.js';
import { unescaped } from '../stores/text.js';
import { standInFor } from '../subscription.js';
import type { Job, Outcome, Target } from '../worker/job.js';
import { reportRow } from './common.js';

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
      [HAND_OVER]: (type: string, pack: Pack) => ({ tag: new Relayed(this, type, pack), standIn: standInFor(name) }),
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
    return {
      definition: this.definition,
      get queue() {
        return handler.queue;
      },
      // It sends the text as it is, so it needs no class.
      types: null,
      report: (job, error) => reportRow(this.bus, job, error),
      attempt: async (job) => {
        const sending = this.sending.add(this.send(job));
        return (await untilAborted(sending, [job.signal])) ?? { status: 'released', lingering: sending };
      },
    };
  }

  private async send(job: Job): Promise<Outcome> {
    const { type, id, payload } = job.row;
    const endpoint = await this.endpoint?.catch(() => undefined);
    if (!endpoint) return { status: 'released', delayMs: 100 };
    try {
      await endpoint.publish({ name: type, id: unescaped(id), payload });
      this.failures.delete(type);
      return { status: 'handled' };
    } catch (error) {
      // The transport's way to say that the broker can never take it.
      if ((error as Error | undefined)?.name === 'RangeError') {
        reportRow(this.bus, job, error);
        return { status: 'refused', error };
      }
      if (!this.failures.size) reportRow(this.bus, job, error);
      const failures = this.failures.get(type) ?? 0;
      this.failures.set(type, failures + 1);
      return { status: 'released', delayMs: pauseAfter(failures) };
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
