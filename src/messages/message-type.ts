import { COPY, isForeign, twoCopies } from '../util/copies.js';
import { ensure, hide, isRoot, nameOf, ownValue, prototypeOf } from '../util/values.js';
import { Command, type MessageClass, Notice, Survey } from './kinds.js';

export type Kind = 'event' | 'notice' | 'command' | 'survey';

const KINDS = new Map<object, Kind>([
  [Command.prototype, 'command'],
  [Survey.prototype, 'survey'],
  [Notice.prototype, 'notice'],
]);
const TYPE = Symbol('type');
const types = new WeakMap<object, MessageType>();
let ids = 0;

/** What the bus knows of a message class. It refers to no bus, so the class may keep it. */
export class MessageType {
  readonly id = ids++;
  readonly kind: Kind;
  /** The types that its messages are delivered under, nearest first. For an event the last is that of `Object`. */
  readonly lineage: readonly MessageType[];
  /** Whether its instances may be sent. */
  readonly sendable: boolean;
  /** A message that inherits from this may be taken for one of this type: see {@link typeOf}. */
  base: object;

  constructor(
    readonly prototype: object,
    above?: MessageType,
  ) {
    const kind = KINDS.get(prototype);
    this.kind = kind ?? above?.kind ?? 'event';
    this.lineage = [this, ...((!kind && above?.lineage) || [])];
    // A list of events and a forgotten `await` are instances of classes too, but never what the sender meant.
    this.sendable = !!above && !/^(Array|Promise)$/.test(this.name);
    this.base = prototype;
    // Where a class takes no mark, that of its base class would speak for it.
    if (this.sendable && !hide(prototype, TYPE, this)) for (const type of above!.lineage) type.base = this;
    // A reactive proxy of a message then hands out this very object.
    Object.seal(this);
  }

  get name(): string {
    return nameOf(this.prototype);
  }
}

/** Each realm has its own `Object`, and all mean this. */
export const OBJECT = new MessageType(Object.prototype);

export function typeFor(prototype: object | null): MessageType {
  if (!prototype) return OBJECT;
  return ensure(types, prototype, () => {
    if (isRoot(prototype)) return OBJECT;
    if (isForeign(ownValue(prototype, COPY))) throw twoCopies(`The class ${nameOf(prototype)}`);
    return new MessageType(prototype, typeFor(prototypeOf(prototype)));
  });
}

export function typeOfClass(type: MessageClass): MessageType {
  return typeFor(type.prototype as object);
}

// eslint-disable-next-line @typescript-eslint/unbound-method -- always called on a prototype
const { isPrototypeOf } = Object.prototype;

/**
 * The type to route a message by. One read of a mark on the prototype is several times quicker than a `WeakMap`. For a
 * class that nobody has ever named it gives the nearest base class that somebody has, which has the same handlers.
 */
export function typeOf(message: object): MessageType {
  const type = (message as { [TYPE]?: unknown })[TYPE];
  // A mixin may have copied the mark from another class.
  return type instanceof MessageType && isPrototypeOf.call(type.base, message) ? type : typeFor(prototypeOf(message));
}
