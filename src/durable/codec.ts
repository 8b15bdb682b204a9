import type { Channel, MessageClass } from '../index.js';
import { show } from '../internal/checks.js';
import { declarationOf } from '../internal/messages.js';
import { classNameOf } from '../internal/values.js';
import { Catalog, type Known } from '../wire/catalog.js';
import { applyNotes, instantiate } from '../wire/decode.js';
import { encodeMessage } from '../wire/encode.js';
import { type Envelope, readEnvelope, writeEnvelope } from '../wire/envelope.js';

/** The CloudEvent `source` of an event that was sent in this service. */
const LOCAL = 'urn:bus:outbox';

/** What is stored beside an event's data. */
export interface Heading {
  readonly id: string;
  readonly channel?: Channel;
  readonly metadata?: Readonly<Record<string, string>>;
  readonly source?: string;
}

export interface Encoded {
  readonly type: string;
  readonly payload: string;
  /** The verdict of a schema that gives a promise. */
  readonly checked: Promise<unknown> | undefined;
}

export interface Decoded extends Heading {
  readonly event: object;
}

/** Turns the classes that an outbox knows into the wire format, and back. */
export class Codec {
  private readonly catalog = new Catalog();
  private readonly known = new Set<Known>();

  add(type: MessageClass): void {
    if (!declarationOf(type))
      throw new TypeError(`${type.name} has no name to be stored by: give it a @Message('some.name') of its own.`);
    this.known.add(this.catalog.add('types', type));
  }

  /** The names of a class and its subclasses, or of all classes. */
  namesOf(base: MessageClass = Object): string[] {
    const isOf = ({ type }: Known): boolean =>
      base === Object || type === base || (type.prototype as object) instanceof base;
    return [...this.known].filter(isOf).map(({ name }) => name);
  }

  encode(event: object, { id, channel, metadata, source = LOCAL }: Heading): Encoded {
    const known = this.catalog.of(event);
    if (!known) {
      const { constructor } = Object.getPrototypeOf(event) as object;
      throw new TypeError(
        `${classNameOf(event)} cannot be stored, since the outbox could not read it back after a restart: ` +
          `${declarationOf(constructor) ? '' : 'give it a @Message name, and '}list it in \`types\` of openOutbox().`,
      );
    }
    const { data, notes } = encodeMessage(this.catalog, event, known);
    const payload = writeEnvelope({ type: known.name, id, source, data, notes, channel, metadata });
    // What a schema or a fromJSON would refuse later is the sender's error now.
    const mayRefuse = known.schema ?? (known.type.fromJSON ? true : notes.some(([, tag]) => tag.startsWith('@')));
    const copy = mayRefuse && this.decode(known.name, payload);
    const checked = copy instanceof Promise ? copy : undefined;
    // Whoever stores the event awaits it, which may be later.
    checked?.catch(() => {});
    return { type: known.name, payload, checked };
  }

  /** Gives a promise only if a schema does. */
  decode(type: string, payload: string): Decoded | Promise<Decoded> {
    const envelope = readEnvelope(payload);
    const { data, notes } = envelope;
    if (envelope.type !== type)
      throw new TypeError(`The CloudEvent has the type ${show(envelope.type)}, but was stored as '${type}'.`);
    return andThen(applyNotes(this.catalog, data ?? (notes.length ? data : {}), notes), ({ value }) =>
      andThen(instantiate(this.catalog.named(type)!, value), (made) => decoded(made.value, envelope)),
    );
  }
}

function decoded(event: object, { id, channel, metadata, source }: Envelope): Decoded {
  // The bus copies and freezes metadata that it is given.
  const hasMetadata = Object.keys(metadata!).length > 0;
  return {
    event,
    id,
    channel,
    metadata: hasMetadata ? metadata : undefined,
    source: source === LOCAL ? undefined : source,
  };
}

function andThen<T, U>(value: T | Promise<T>, next: (value: T) => U | Promise<U>): U | Promise<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}
