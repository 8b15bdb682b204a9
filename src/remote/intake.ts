import { withDeadline } from '../async/deadline.js';
import {
  type AwaitOptions,
  BusDisposedError,
  type EventAggregator,
  QueueFullError,
  type SendOptions,
  TimeoutError,
} from '../index.js';
import { show } from '../internal/checks.js';
import { report } from '../internal/reports.js';
import { isClosing } from '../internal/scopes.js';
import { withOrigin } from '../internal/sends.js';
import type { Known } from '../wire/catalog.js';
import { applyNotes, instantiate } from '../wire/decode.js';
import { excerptOf, originOf, readEnvelope, type ReadEnvelope as Envelope } from '../wire/envelope.js';
import { RefusedInput } from '../wire/errors.js';
import { HANG_MS } from '../wire/limits.js';
import { LINK } from '../wire/link-owner.js';
import { storedMarks } from '../wire/stored-marks.js';
import type { ArrivalDetails } from '../wire/transport.js';
import { ArrivalOrder } from './arrival-order.js';
import { Arrivals } from './arrivals.js';
import { entrances } from './entrances.js';
import type { LinkParts } from './link-parts.js';
import type { Arrival } from './plan.js';
import { asClaimed, checkLabels, listedMetadata } from './trust.js';

/** How many arrivals of one link may be in their handlers. A durable transport keeps to its own limit. */
const MAX_ARRIVALS = 10_000;

export type Payload = string | Uint8Array;
export type Deliver = (bus: EventAggregator) => Promise<unknown>;

/** The steps from input to the bus that events and commands share. */
export class Intake {
  readonly arrivals = new Arrivals();
  private readonly order = new ArrivalOrder();

  constructor(readonly link: LinkParts) {}

  listed(name: string, isCommand: boolean): Known | undefined {
    const { catalog, receive } = this.link.plan;
    const known = catalog.named(name);
    return known && known.isCommand === isCommand && receive.has(known) ? known : undefined;
  }

  /** Throws if an arrival that nobody would offer again cannot be handled now. */
  checkRoom(): void {
    if (this.arrivals.size > MAX_ARRIVALS) {
      throw new QueueFullError(
        `${MAX_ARRIVALS} arrivals are still in their handlers, so this one was dropped: add replicas, or use JetStream.`,
      );
    }
    if (isClosing(this.link.bus))
      throw new BusDisposedError(
        'This arrived while its bus was being disposed, and was dropped: close the link first.',
      );
  }

  open(known: Known, payload: Payload, details: ArrivalDetails | undefined): Envelope {
    const { plan } = this.link;
    const envelope = readEnvelope(payload, plan.maxBytes, details);
    if (plan.catalog.named(envelope.type) !== known)
      throw new TypeError(`The CloudEvent has the type ${show(envelope.type)}, but was sent as '${known.name}'.`);
    return envelope;
  }

  /** What this link lets in of an envelope. */
  screen(envelope: Envelope): Envelope {
    const { plan, transport, linked, linkNumber } = this.link;
    if (!plan.metadata) return envelope;
    const metadata = listedMetadata(envelope.metadata, plan.metadata);
    if (plan.trusted) return Object.assign(envelope, { metadata });
    checkLabels(envelope);
    // A durable transport may repeat an event to another link or replica, where it must have the same source.
    const link = transport.durable ? 'durable' : `${linkNumber}-${linked.id}`;
    return Object.assign(envelope, { metadata }, asClaimed(envelope, link));
  }

  /** Gives the message when it is its turn to start: at once, unless its schema or that of an earlier one is async. */
  unpack(known: Known, envelope: Envelope): { value: object } | Promise<{ value: object }> {
    let made = this.build(known, envelope);
    if (made instanceof Promise) made = withDeadline(made, HANG_MS, () => schemaHangs(known));
    // A durable transport keeps what order it promises by handing over one event at a time.
    return this.link.transport.durable ? made : this.order.inTurn(envelope.source, made);
  }

  private build(known: Known, envelope: Envelope): { value: object } | Promise<{ value: object }> {
    const { catalog, owner, trusted } = this.link.plan;
    const { data, notes, attachments, via, source, stored } = envelope;
    const noted = applyNotes(catalog, data ?? (notes.length ? data : {}), notes, attachments);
    return andThen(noted, ({ value }) =>
      andThen(instantiate(known, value), (made) => {
        entrances.set(made.value, { link: owner, source, via });
        if (stored && trusted) storedMarks.set(made.value, stored);
        return made;
      }),
    );
  }

  /** Each option that the bus gets is checked and copied, so it gets only those that say something. */
  optionsOf(envelope: Envelope, details: ArrivalDetails | undefined): SendOptions & AwaitOptions {
    const { id, channel, metadata } = envelope;
    const { source, service } = originOf(envelope);
    const options = withOrigin<SendOptions>({}, { source, service, attempt: details?.attempt });
    options.id = id;
    if (channel !== undefined) options.channel = channel;
    if (this.link.plan.around || Object.keys(metadata).length) options.metadata = metadata;
    return options;
  }

  refuse(source: string, payload: unknown, error: unknown, id?: string): void {
    report(this.link.bus, new RefusedInput(source, excerptOf(payload)), LINK, error, { id });
  }

  around(message: object, envelope: Envelope, deliver: Deliver): Promise<unknown> {
    const { bus, plan } = this.link;
    if (!plan.around) return deliver(bus);
    const { id, channel, metadata, time, subject } = envelope;
    const arrival: Arrival = { message, id, channel, metadata, source: originOf(envelope).source, time, subject };
    return plan.around(arrival, deliver);
  }

  /** The link's own sending half does not count, since nothing goes back the way it came. */
  isHeard(bus: EventAggregator, { type }: Known, { channel }: Envelope): boolean {
    return bus.hasSubscribers(type, { channel, except: this.link.plan.owner });
  }
}

function schemaHangs({ type }: Known): Error {
  return new TimeoutError(
    `The schemas of ${type.name} gave no result in ${HANG_MS / 1000} s, so it was refused: limit what they wait for.`,
  );
}

function andThen<T, U>(value: T | Promise<T>, next: (value: T) => U | Promise<U>): U | Promise<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}
