import { chainOf, nameOf, prototypeOf } from '../messages/kinds.js';
import type { SubscribeOptions } from '../messages/options.js';
import type { Declaration } from './entry.js';

/** One decorator on one member. */
export interface Decoration {
  readonly key: object;
  readonly member: string | symbol;
  readonly isStatic: boolean;
  readonly options: SubscribeOptions;
  /** For a `#private` member, which no key reaches: calls it on `this`. */
  readonly caller?: Declaration['target'];
}

// Legacy decorators file under the prototype, or the class if static. Standard ones see neither, and file under the
// class's metadata object.
const decorations = new WeakMap<object, Decoration[]>();
let byPrototype = new WeakMap<object, readonly Declaration[]>();
let byClass = new WeakMap<object, readonly Declaration[]>();

/** For each command class, the methods that declare a handler, whether or not they were ever subscribed. */
export const declaredHandlers = new WeakMap<object, Set<string>>();

export function addDecoration(holder: object, decoration: Decoration): void {
  decorations.set(holder, [...(decorations.get(holder) ?? []), decoration]);
  // A decorator may be applied by hand, after the class or a subclass was read.
  if (byPrototype.has(holder) || byClass.has(holder)) {
    byPrototype = new WeakMap();
    byClass = new WeakMap();
  }
}

export function memberName(className: string, member: string | symbol): string {
  return className + (typeof member === 'symbol' ? `[${member.description}]` : `.${member}`);
}

function ownDecorations(holder: object, isStatic: boolean): Decoration[] {
  const type: unknown = isStatic ? holder : Object.hasOwn(holder, 'constructor') && holder.constructor;
  const metadata = typeof type === 'function' && Object.hasOwn(type, Symbol.metadata) && type[Symbol.metadata];
  const own = [...(decorations.get(holder) ?? []), ...((metadata && decorations.get(metadata)) || [])];
  return own.filter((decoration) => decoration.isStatic === isStatic);
}

function read(start: object, isStatic: boolean): readonly Declaration[] {
  const cache = isStatic ? byClass : byPrototype;
  const cached = cache.get(start);
  if (cached) return cached;

  const className = isStatic ? nameOf((start as { prototype: object }).prototype) : nameOf(start);
  const members = new Map<unknown, Decoration[]>();
  // From the base class down, so that an override's decorators replace the base's, and keep their place.
  for (const holder of chainOf(start).reverse()) {
    const own = ownDecorations(holder, isStatic);
    for (const { member, caller } of own) {
      const stack = own.filter((other) => other.member === member);
      members.set(caller ? stack[0] : member, stack);
    }
    // Marks the base classes as read, for addDecoration.
    if (holder !== start) read(holder, isStatic);
  }
  const declarations = [...members.values()].flatMap((stack) =>
    stack.map(({ key, member, options }) => ({
      key,
      name: options.name ?? memberName(className, member),
      target: stack[0].caller ?? member,
      options: stack.length > 1 ? { ...options, stacked: true as const } : options,
    })),
  );
  cache.set(start, declarations);
  return declarations;
}

/** What the instances of the class with this prototype subscribe to. */
export function instanceDeclarations(prototype: object | null): readonly Declaration[] {
  return prototype ? (byPrototype.get(prototype) ?? read(prototype, false)) : [];
}

/** What an owner subscribes to. A class is the owner of its static methods. */
export function declarationsOf(owner: object): readonly Declaration[] {
  return typeof owner === 'function' ? read(owner, true) : instanceDeclarations(prototypeOf(owner));
}
