import { InFlight } from '../async/in-flight.js';
import {
  type AwaitOptions,
  BusDisposedError,
  type Command,
  type EventAggregator,
  NoHandlerError,
  PublishError,
  QueueFullError,
  type SendOptions,
  Undelivered,
} from '../index.js';
import { show } from '../internal/checks.js';
import { Crossings } from '../internal/crossings.js';
import { notify, report } from '../internal/reports.js';
import { isClosing } from '../internal/scopes.js';
import { withOrigin } from '../internal/sends.js';
import type { Known } from '../wire/catalog.js';
import { applyNotes, instantiate } from '../wire/decode.js';
import { excerptOf, originOf, readEnvelope, type ReadEnvelope as Envelope } from '../wire/envelope.js';
import { messageOf, RefusedInput } from '../wire/errors.js';
import { LINK } from '../wire/link-owner.js';
import { type Answer, writeReply } from '../wire/replies.js';
import { CommandDetails } from '../wire/running-commands.js';
import type { ArrivalDetails, Outcome, Receiver, Respond, Transport } from '../wire/transport.js';
import { inCleanContext } from './clean-context.js';
import { entrances } from './entrances.js';
import { isHandled } from './is-handled.js';
import type { LinkedBus } from './linked-bus.js';
import type { Arrival, Plan } from './plan.js';

/** How many arrivals of one link may be in their handlers. A durable transport keeps to its own limit. */
const MAX_ARRIVALS = 10_000;
/** How many pairs of a class and a channel are reported as unheard. After that it is once for each class. */
const MAX_UNHEARD = 1000;

const HANDLED: Outcome = { status: 'handled' };
const UNHEARD: Outcome = { status: 'unheard' };
const INTERRUPTED: Outcome = { status: 'unheard', interrupted: true };

type Deliver = (bus: EventAggregator) => Promise<unknown>;

/** The receiving half of a link. */
export class Inbound implements Receiver {
  readonly events: string[];
  readonly commands: string[];
  readonly sends: string[];
  readonly arrivals = new InFlight();
  private readonly reportedUnheard = new Set<string>();

  constructor(
    private readonly bus: EventAggregator,
    private readonly plan: Plan,
    private readonly transport: Transport,
    private readonly linked: LinkedBus,
    private readonly linkNumber: number,
    readonly setGone: (error: Error | undefined) => void,
  ) {
    const names = (classes: Iterable<Known>, commands: boolean): string[] =>
      [...classes].filter(({ isCommand }) => isCommand === commands).map(({ name }) => name);
    this.events = names(plan.receive, false);
    this.commands = names(plan.receive, true);
    this.sends = names(plan.send.keys(), false);
  }

  fail(error: unknown): void {
    inCleanContext(() => report(this.bus, this.transport, LINK, error));
  }

  serves(name: string): boolean {
    const known = this.listed(name, true);
    // `around` may bring the handler with it, in a scope.
    return !!known && (!!this.plan.around || isHandled(this.bus, known.type, this.plan.owner));
  }

  isUnheard(name: string, payload: string | Uint8Array, details?: ArrivalDetails): boolean {
    const known = this.listed(name, false);
    try {
      return !!known && !this.plan.around && !this.isHeard(this.bus, known, this.open(known, payload, details, false));
    } catch {
      // Handing it over reports why it is refused.
      return false;
    }
  }

  event(name: string, payload: string | Uint8Array, details?: ArrivalDetails): Promise<Outcome> {
    const known = this.listed(name, false);
    return known ? inCleanContext(() => this.takeEvent(known, payload, details)) : Promise.resolve(UNHEARD);
  }

  command(name: string, payload: string | Uint8Array, respond: Respond, details?: ArrivalDetails): void {
    void inCleanContext(() => this.takeCommand(name, payload, respond, details));
  }

  private listed(name: string, isCommand: boolean): Known | undefined {
    const known = this.plan.catalog.named(name);
    return known && known.isCommand === isCommand && this.plan.receive.has(known) ? known : undefined;
  }

  private async takeEvent(known: Known, payload: string | Uint8Array, details?: ArrivalDetails): Promise<Outcome> {
    const { durable, service } = this.transport;
    const { linked } = this;
    this.arrivals.enter();
    try {
      let envelope, message;
      try {
        envelope = this.open(known, payload, details, !durable);
        if (linked.hasHad(envelope, service)) return HANDLED;
        // A durable transport repeats an event on purpose.
        if (!durable && linked.isSecondCopy(envelope, this.linkNumber)) return HANDLED;
        const unpacked = this.unpack(known, envelope);
        message = (unpacked instanceof Promise ? await unpacked : unpacked).value;
      } catch (error) {
        return this.refuse(`events.${known.name}`, payload, error);
      }

      const { channel } = envelope;
      const options = this.optionsOf(envelope, details);
      let outcome = HANDLED;
      const deliver: Deliver = (bus) => {
        outcome = this.isHeard(bus, known, envelope) ? HANDLED : UNHEARD;
        if (durable) return this.publishDurably(bus, message, options, outcome, () => (outcome = INTERRUPTED));
        // The bus takes the link's sending half for a subscriber, and so would say nothing.
        const isSilent = outcome === UNHEARD && bus.hasSubscribers(known.type, { channel });
        const published = bus.publishAsync(message, options);
        return isSilent
          ? published.then(() => void notify(bus, new Undelivered(message, channel, 'unheard')))
          : published;
      };
      const crossings = durable ? Crossings.on(this.bus) : undefined;
      try {
        if (crossings) await crossings.during(() => this.around(message, envelope, deliver));
        else await this.around(message, envelope, deliver);
        if (crossings) await crossings.end();
      } catch (error) {
        if (durable && (outcome === INTERRUPTED || error instanceof BusDisposedError || isClosing(this.bus)))
          return INTERRUPTED;
        const failures = error instanceof PublishError ? error.failures : [{ handler: LINK, error }];
        for (const each of failures) report(this.bus, message, each.handler, each.error, envelope);
        return { status: 'failed', error: messageOf(error) };
      }
      if (durable && outcome === UNHEARD) this.reportUnheard(known, message, envelope);
      return outcome;
    } finally {
      this.arrivals.leave();
    }
  }

  /** A closing bus skips handlers and says nothing, so it is asked before and after. */
  private async publishDurably(
    bus: EventAggregator,
    message: object,
    options: object,
    expected: Outcome,
    interrupt: () => void,
  ): Promise<void> {
    // An event that will be offered again must not reach the subscribers of `Object` each time.
    const published = expected === HANDLED && !isClosing(bus) ? bus.publishAsync(message, options) : undefined;
    try {
      await published;
    } finally {
      if (isClosing(bus) || isClosing(this.bus)) interrupt();
    }
  }

  private reportUnheard({ type, name }: Known, message: object, envelope: Envelope): void {
    const { channel } = envelope;
    const key = this.reportedUnheard.size < MAX_UNHEARD ? JSON.stringify([name, channel]) : name;
    if (this.reportedUnheard.has(key) || this.reportedUnheard.has(JSON.stringify([name, channel]))) return;
    this.reportedUnheard.add(key);
    const where = channel === undefined ? 'without a channel' : `on the channel ${show(channel)}`;
    const error = new NoHandlerError(
      `${type.name} arrived ${where}, and has no subscriber: subscribe to it, or take it out of \`receive\`. The transport's \`unheard\` option says whether such events wait.`,
    );
    report(this.bus, message, LINK, error, envelope);
  }

  private async takeCommand(
    name: string,
    payload: string | Uint8Array,
    respond: Respond,
    details?: ArrivalDetails,
  ): Promise<void> {
    const { linked, transport, plan } = this;
    const known = this.listed(name, true);
    const reply = (answer: Answer): void => {
      const head = { id: linked.newId(), source: linked.source(transport.service) };
      const { payload: text, attachments } = writeReply(plan.catalog, name, head, answer, plan);
      if (attachments) respond(text, attachments);
      else respond(text);
    };
    this.arrivals.enter();
    try {
      const answer = await (known
        ? this.answer(known, payload, details)
        : Promise.resolve<Answer>({ kind: 'unhandled' }));
      try {
        reply(answer);
      } catch (error) {
        // Too large for the transport, say. The sender must not be left to time out.
        reply({ kind: 'error', value: error });
      }
    } catch (error) {
      this.fail(error);
    } finally {
      this.arrivals.leave();
    }
  }

  private async answer(known: Known, payload: string | Uint8Array, details?: ArrivalDetails): Promise<Answer> {
    let envelope: Envelope, message: object;
    try {
      envelope = this.open(known, payload, details, true);
      if (this.linked.hasHad(envelope, undefined)) return { kind: 'unhandled' };
      const unpacked = this.unpack(known, envelope);
      message = (unpacked instanceof Promise ? await unpacked : unpacked).value;
    } catch (error) {
      this.refuse(`commands.${known.name}`, payload, error);
      return { kind: 'error', value: error };
    }
    const options = this.optionsOf(envelope, details);
    options.signal = details instanceof CommandDetails ? details.lightSignal.light : details?.signal;
    let heard = true;
    try {
      const value = await this.around(message, envelope, (bus) => {
        heard = this.isHeard(bus, known, envelope);
        return bus.request(message as Command<unknown>, options);
      });
      return { kind: 'reply', value };
    } catch (error) {
      return heard ? { kind: 'error', value: error } : { kind: 'unhandled' };
    }
  }

  private open(
    known: Known,
    payload: string | Uint8Array,
    details: ArrivalDetails | undefined,
    limited: boolean,
  ): Envelope {
    if (limited && this.arrivals.size > MAX_ARRIVALS) {
      throw new QueueFullError(
        `${MAX_ARRIVALS} arrivals are still in their handlers, so this one was dropped: add replicas, or use JetStream.`,
      );
    }
    const envelope = readEnvelope(payload, this.plan.maxBytes, details);
    if (envelope.type !== known.name)
      throw new TypeError(`The CloudEvent has the type ${show(envelope.type)}, but was sent as '${known.name}'.`);
    return envelope;
  }

  /** Gives a promise only if a schema does, so that arrivals keep their order. */
  private unpack(known: Known, envelope: Envelope): { value: object } | Promise<{ value: object }> {
    const { data, notes, attachments, via, source } = envelope;
    const noted = applyNotes(this.plan.catalog, data ?? (notes.length ? data : {}), notes, attachments);
    return andThen(noted, ({ value }) =>
      andThen(instantiate(known, value), (made) => {
        entrances.set(made.value, { link: this.plan.owner, source, via });
        return made;
      }),
    );
  }

  /** Each option that the bus gets is checked and copied, so it gets only those that say something. */
  private optionsOf(envelope: Envelope, details: ArrivalDetails | undefined): SendOptions & AwaitOptions {
    const { id, channel, metadata } = envelope;
    const { source, service } = originOf(envelope);
    const options = withOrigin<SendOptions>({}, { source, service, attempt: details?.attempt });
    options.id = id;
    if (channel !== undefined) options.channel = channel;
    if (this.plan.around || Object.keys(metadata).length) options.metadata = metadata;
    return options;
  }

  private refuse(source: string, payload: unknown, error: unknown): Outcome {
    report(this.bus, new RefusedInput(source, excerptOf(payload)), LINK, error);
    return { status: 'refused', error: messageOf(error) };
  }

  private around(message: object, envelope: Envelope, deliver: Deliver): Promise<unknown> {
    if (!this.plan.around) return deliver(this.bus);
    const { id, channel, metadata, time, subject } = envelope;
    const arrival: Arrival = { message, id, channel, metadata, source: originOf(envelope).source, time, subject };
    return this.plan.around(arrival, deliver);
  }

  /** The link's own sending half does not count, since nothing goes back the way it came. */
  private isHeard(bus: EventAggregator, { type }: Known, { channel }: Envelope): boolean {
    return bus.hasSubscribers(type, { channel, except: this.plan.owner });
  }
}

function andThen<T, U>(value: T | Promise<T>, next: (value: T) => U | Promise<U>): U | Promise<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}
