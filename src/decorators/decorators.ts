import '../util/reflect.js';
import { checkHandler } from '../messages/check-messages.js';
import { HANDLE, type HandleOptions, SUBSCRIBE, type SubscribeOptions } from '../messages/handler-options.js';
import type { Command, MessageClass } from '../messages/kinds.js';
import { ensure, isClass, isObject, nameOf, prototypeOf } from '../util/values.js';
import type { Handler } from './declaration.js';
import { addDecoration, declaredHandlers, memberName } from './decorations.js';
import { watchClass } from './disposers.js';
import type {
  HandlerDecorator,
  InferredHandleDecorator,
  InferredSubscribeDecorator,
  MessageOf,
  NotCommands,
  NotInferred,
  Subscribable,
} from './types.js';

// Without it, compilers give standard decorators no place to record anything.
(Symbol as { metadata?: symbol }).metadata ??= Symbol.for('Symbol.metadata');

/** Subscribes a method to several classes. It runs once for a message, however many of them match. */
export function Subscribe<const L extends readonly MessageClass[]>(
  types: L & NotCommands<L>,
  options?: SubscribeOptions<NotInferred<MessageOf<L>>>,
): HandlerDecorator<MessageOf<L>>;
/**
 * Subscribes a method to an event or a survey, and to its subclasses. It takes effect when the container builds the
 * owner, when its class is listed in `subscribers`, or at `bus.register(owner)`.
 */
export function Subscribe<T extends object>(
  type: Subscribable<T>,
  options?: SubscribeOptions<NotInferred<T>>,
): HandlerDecorator<T>;
/** Subscribes a method to the class of its first parameter. Needs legacy decorators and `emitDecoratorMetadata`. */
export function Subscribe(options?: SubscribeOptions & { prototype?: never }): InferredSubscribeDecorator;
export function Subscribe(...args: unknown[]): unknown {
  return decorator('Subscribe', args);
}

/** Makes a method the one handler of a command. What it returns is the reply. */
export function Handle<T extends Command<unknown>>(
  type: MessageClass<T>,
  options?: HandleOptions<NotInferred<T>>,
): HandlerDecorator<T>;
/** Handles the command that is the method's first parameter. Needs legacy decorators and `emitDecoratorMetadata`. */
export function Handle(options?: HandleOptions & { prototype?: never }): InferredHandleDecorator;
export function Handle(...args: unknown[]): unknown {
  return decorator('Handle', args);
}

/** The member that a decorator is on, from the arguments of either kind of decorator. */
interface Site {
  readonly holder: object;
  readonly member: string | symbol;
  readonly label: string;
  readonly isStatic: boolean;
  readonly isHandler: boolean;
  readonly method: unknown;
  readonly caller?: Handler;
}

function siteOf([target, key, descriptor]: unknown[]): Site {
  if (isObject(key)) {
    const context = key as ClassMethodDecoratorContext<unknown, Handler> | ClassFieldDecoratorContext<unknown, Handler>;
    // Only an instance shows its class to a standard decorator. This runs before the constructor's own code.
    context.addInitializer?.(function () {
      watchClass(prototypeOf(this)!);
    });
    return {
      holder: context.metadata,
      method: target,
      member: context.name,
      label: String(context.name),
      isStatic: context.static,
      isHandler: context.kind === 'method' || context.kind === 'field',
      caller: context.private
        ? function (message, messageContext) {
            return context.access.get(this).call(this, message, messageContext);
          }
        : undefined,
    };
  }
  const holder = target as object;
  const className = nameOf(isClass(holder) ? (holder.prototype as object) : holder);
  const member = key as string | symbol | undefined;
  const { get, set, value } = (descriptor ?? {}) as Record<string, unknown>;
  watchClass(holder);
  return {
    holder,
    method: value,
    member: member!,
    label: member === undefined ? className : memberName(className, member),
    isStatic: isClass(holder),
    // A decorator that binds a method makes it a getter, which the metadata still calls a function.
    isHandler:
      member !== undefined &&
      typeof descriptor !== 'number' &&
      (!(get ?? set) || [Function, undefined].includes(Reflect.getMetadata('design:type', holder, member) as never)),
  };
}

/** Makes a decorator from the arguments of `@Handle`, or of `@Subscribe` or one like it. */
export function decorator(name: string, args: unknown[]): (...site: unknown[]) => void {
  const [first, second] = args;
  if (typeof second === 'string' || typeof second === 'symbol' || (isObject(second) && 'addInitializer' in second)) {
    throw new TypeError(`@${name} on ${siteOf(args).label} lacks its parentheses: write @${name}(MessageClass).`);
  }
  const inferred = !args.length || (args.length === 1 && !!first && typeof first === 'object' && !Array.isArray(first));

  return (...siteArgs) => {
    const { holder, member, label, isStatic, isHandler, method, caller } = siteOf(siteArgs);
    const where = `@${name} on ${label}`;
    if (!isHandler) throw new TypeError(`${where} is misplaced: put it on a method or an arrow-function property.`);
    if (!holder) throw new TypeError(`${where} got no decorator metadata: compile with TypeScript 5.2 or later.`);

    const type = inferred ? (Reflect.getOwnMetadata('design:paramtypes', holder, member) as unknown[])?.[0] : first;
    // These are what the compiler emits for a type that is no class.
    if (inferred && (!type || [Object, Function, String, Number, Boolean, Array].includes(type as never))) {
      throw new TypeError(
        `${where} cannot tell the class of its first parameter: name it, as in @${name}(MessageClass). To leave it ` +
          'out takes a class that is imported as a value, legacy decorators and emitDecoratorMetadata.',
      );
    }
    const options = (inferred ? first : second) as SubscribeOptions | undefined;
    const handles = name === 'Handle';
    const types = checkHandler(where, type, handles ? 'command' : 'listener', options, handles ? HANDLE : SUBSCRIBE);

    addDecoration(holder, { types, member, isStatic, options: { ...options }, caller }, method);
    if (handles) ensure(declaredHandlers, types[0], () => new Set()).add(label);
  };
}
