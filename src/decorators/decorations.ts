import type { MessageType } from '../messages/message-type.js';
import { claim, isForeign, twoCopies } from '../util/copies.js';
import { chainOf, ensure, isObject, nameOf, ownValue, prototypeOf, show } from '../util/values.js';
import type { Declaration, Handler, Options } from './declaration.js';

/** One decorator on one member. */
export interface Decoration {
  readonly types: readonly MessageType[];
  readonly member: string | symbol;
  readonly isStatic: boolean;
  readonly options: Options;
  /** For a `#private` member, which no key reaches: calls it on `this`. */
  readonly caller?: Handler;
}

// Legacy decorators file under the prototype, or the class if static. Standard ones see neither, and file under the
// class's metadata object. Both file under the method too, which is all that a mixin library copies.
const byHolder = new WeakMap<object, Decoration[]>();
const byMethod = new WeakMap<object, Set<Decoration>>();
let lastHolder: WeakRef<object> | undefined;
let declared = new WeakMap<object, readonly Declaration[]>();
let classes = 0;

/** For each command class, the methods that declare a handler, whether or not they were ever subscribed. */
export const declaredHandlers = new WeakMap<MessageType, Set<string>>();

function fileUnder(method: unknown, decoration: Decoration): void {
  if (isObject(method)) ensure(byMethod, method, () => new Set()).add(decoration);
}

/** Another decorator may have wrapped a method after ours ran. */
function finishHolder(next?: object): void {
  const holder = lastHolder?.deref();
  if (holder === next) return;
  if (holder) for (const each of byHolder.get(holder)!) fileUnder(ownValue(holder, each.member), each);
  lastHolder = next && new WeakRef(next);
}

export function addDecoration(holder: object, decoration: Decoration, method: unknown): void {
  finishHolder(holder);
  ensure(byHolder, holder, () => []).push(decoration);
  fileUnder(method, decoration);
  claim(holder);
  // A decorator may be applied by hand, after the class or a subclass was read.
  if (declared.has(holder)) declared = new WeakMap();
}

export function memberName(className: string, member: string | symbol): string {
  return className + (typeof member === 'symbol' ? `[${member.description}]` : `.${member}`);
}

function ownDecorations(holder: object, isStatic: boolean): Decoration[] {
  const type = isStatic ? holder : ownValue(holder, 'constructor');
  const own = [holder, isObject(type) && ownValue(type, Symbol.metadata)].filter(isObject).flatMap((each) => {
    if (isForeign(each)) throw twoCopies(`A decorator on ${show(type)}`);
    return byHolder.get(each) ?? [];
  });
  const copied = Reflect.ownKeys(holder).flatMap((key) =>
    own.some(({ member }) => member === key)
      ? []
      : [...(byMethod.get(ownValue(holder, key) as object) ?? [])].filter(({ member }) => member === key),
  );
  return [...own, ...copied].filter((decoration) => decoration.isStatic === isStatic);
}

function read(start: object, isStatic: boolean): Declaration[] {
  finishHolder();
  const members = new Map<unknown, Decoration[]>();
  const chain = chainOf(start);
  // From the base class down, so that an override's decorators replace the base's, and keep their place.
  for (const holder of [...chain].reverse()) {
    const own = ownDecorations(holder, isStatic);
    for (const { member, caller } of own) {
      const stack = own.filter((other) => other.member === member);
      members.set(caller ? stack[0] : member, stack);
    }
    // Marks the base classes as read, for addDecoration.
    if (holder !== start) declaredBy(holder, isStatic);
  }
  if (!members.size) return [];

  // A class decorator may return an anonymous subclass.
  const prototypes = isStatic ? chainOf((start as { prototype: object }).prototype) : chain;
  const className = nameOf(prototypes.find((each) => each.constructor?.name) ?? null);
  const classId = ++classes;
  return [...members.values()].flatMap((stack) => {
    const limits = stack.flatMap(({ options }) => options.concurrency ?? []);
    const shared = { stack, concurrency: limits.length ? Math.min(...limits) : undefined };
    return stack.flatMap(({ types, member, options: given }) => {
      const options = stack.length > 1 ? { ...given, ...shared } : given;
      return types.map((type) => ({
        type,
        name: given.name ?? memberName(className, member),
        classId: given.name === undefined ? classId : undefined,
        target: stack[0].caller ?? member,
        options,
      }));
    });
  });
}

function declaredBy(start: object, isStatic: boolean): readonly Declaration[] {
  return ensure(declared, start, () => read(start, isStatic));
}

/** What the instances of the class with this prototype subscribe to. */
export function instanceDeclarations(prototype: object | null): readonly Declaration[] {
  return prototype ? (declared.get(prototype) ?? declaredBy(prototype, false)) : [];
}

/** What an owner subscribes to. A class is the owner of its static methods. It reads no property of one without any. */
export function declarationsOf(owner: object): readonly Declaration[] {
  return typeof owner === 'function' ? declaredBy(owner, true) : instanceDeclarations(prototypeOf(owner));
}
