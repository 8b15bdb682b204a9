import type { Channel, MessageClass } from '../index.js';
import { show } from '../internal/checks.js';
import { declarationOf } from '../internal/messages.js';
import { classNameOf } from '../internal/values.js';
import { Catalog, type Known } from '../wire/catalog.js';
import { applyNotes, instantiate } from '../wire/decode.js';
import { encodeMessage } from '../wire/encode.js';
import { type Envelope, readEnvelope, writeEnvelope } from '../wire/envelope.js';
import { oversized } from '../wire/limits.js';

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
  constructor(readonly catalog = new Catalog(true)) {}

  add(type: MessageClass): void {
    if (!declarationOf(type))
      throw new TypeError(`${type.name} has no name to be stored by: give it a @Message('some.name') of its own.`);
    this.catalog.add('types', type);
  }

  /** The names of a class and its subclasses, or of all classes, former ones too. */
  namesOf(base: MessageClass = Object): string[] {
    return [...new Set(this.catalog.all.flatMap((known) => (isOf(known, base) ? known.names : [])))];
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
    let notes, payload;
    try {
      const encoded = encodeMessage(this.catalog, event, known);
      notes = encoded.notes;
      payload = writeEnvelope({ type: known.name, id, source, data: encoded.data, notes, channel, metadata });
    } catch (error) {
      const fact = oversized.get(error as object);
      throw fact
        ? new TypeError(`${fact}, and cannot be stored: keep the data in a table, and send a reference to it.`)
        : error;
    }
    // What a schema or a fromJSON would refuse later is the sender's error now.
    const mayRefuse = known.schema ?? (known.type.fromJSON ? true : notes.some(([, tag]) => tag.startsWith('@')));
    const copy = mayRefuse && this.decode(known.name, payload);
    const checked = copy instanceof Promise ? copy : undefined;
    // Whoever stores the event awaits it, which may be later.
    checked?.catch(() => {});
    return { type: known.name, payload, checked };
  }

  /** Gives a promise only if a schema does. Of several classes with that name, it takes one that is of `bases`. */
  decode(type: string, payload: string, bases?: readonly MessageClass[]): Decoded | Promise<Decoded> {
    const envelope = readEnvelope(payload);
    const { data, notes } = envelope;
    if (envelope.type !== type)
      throw new TypeError(`The CloudEvent has the type ${show(envelope.type)}, but was stored as '${type}'.`);
    return andThen(applyNotes(this.catalog, data ?? (notes.length ? data : {}), notes, undefined, true), ({ value }) =>
      andThen(instantiate(this.classFor(type, bases), value, true), (made) => decoded(made.value, envelope)),
    );
  }

  private classFor(name: string, bases: readonly MessageClass[] = [Object]): Known {
    const fits = (known: Known): boolean => known.names.includes(name) && bases.some((base) => isOf(known, base));
    const latest = this.catalog.named(name)!;
    return fits(latest) ? latest : (this.catalog.all.reverse().find(fits) ?? latest);
  }
}

const isOf = ({ type }: Known, base: MessageClass): boolean =>
  base === Object || type === base || (type.prototype as object) instanceof base;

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
