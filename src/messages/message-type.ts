import { isForeign, twoCopies } from '../util/copies.js';
import { isRoot, nameOf, prototypeOf } from '../util/values.js';
import { Command, type MessageClass, Notice, Survey } from './kinds.js';

export type Kind = 'event' | 'notice' | 'command' | 'survey';

const KINDS = new Map<object, Kind>([
  [Command.prototype, 'command'],
  [Survey.prototype, 'survey'],
  [Notice.prototype, 'notice'],
]);
/** By prototype: the classes that have been sent or subscribed to. */
export const types = new WeakMap<object, MessageType>();

/** What the bus knows of a message class. */
export class MessageType {
  readonly kind: Kind;
  /** The types that its messages are delivered under, nearest first. For an event the last is that of `Object`. */
  readonly lineage: readonly MessageType[];
  /** Whether its instances may be sent. */
  readonly sendable: boolean;

  constructor(
    readonly prototype: object,
    above?: MessageType,
  ) {
    const kind = KINDS.get(prototype);
    this.kind = kind ?? above?.kind ?? 'event';
    this.lineage = [this, ...((!kind && above?.lineage) || [])];
    // A list of events and a forgotten `await` are instances of classes too, but never what the sender meant.
    this.sendable = !!above && !/^(Array|Promise)$/.test(this.name);
  }

  get name(): string {
    return nameOf(this.prototype);
  }
}

/** Each realm has its own `Object`, and all mean this. */
export const OBJECT = new MessageType(Object.prototype);

export function typeFor(prototype: object | null): MessageType {
  if (!prototype) return OBJECT;
  let type = types.get(prototype);
  if (type) return type;
  if (isForeign(prototype)) throw twoCopies(`The class ${nameOf(prototype)}`);
  types.set(
    prototype,
    (type = isRoot(prototype) ? OBJECT : new MessageType(prototype, typeFor(prototypeOf(prototype)))),
  );
  return type;
}

export function typeOfClass(type: MessageClass): MessageType {
  return typeFor(type.prototype as object);
}

export function typeOf(message: object): MessageType {
  return typeFor(prototypeOf(message));
}
