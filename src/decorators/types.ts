import type { MessageContext } from '../messages/context.js';
import type { Command, EventMessage, HandlerResult, MessageClass } from '../messages/kinds.js';

/** A function or method that can handle messages of class `T`. */
export type HandlerOf<T> = (message: T, context: MessageContext) => HandlerResult<T>;

/** `T`, where it must not be inferred from. `NoInfer` would need TypeScript 5.4. */
export type NotInferred<T> = [T][T extends unknown ? 0 : never];

/** Any message but a command. */
export type NotCommand<T> =
  T extends Command<unknown> ? 'A command has one handler: use @Handle or handle().' : unknown;

/** The class of an event or a survey. The second form is for a `T` that is still a type parameter. */
export type Subscribable<T> = MessageClass<T> & (NotCommand<T> | { prototype: EventMessage });

/** The union of the messages of a list of classes. */
export type MessageOf<L extends readonly MessageClass[]> = L[number] extends infer C
  ? C extends MessageClass<infer T extends object>
    ? T
    : never
  : never;

/** A list without a command in it. */
export type NotCommands<L extends readonly MessageClass[]> = [Extract<MessageOf<L>, Command<unknown>>] extends [never]
  ? unknown
  : NotCommand<Command>;

/** A function that can subscribe to `T`. Any subscriber may return nothing, which holds for a type parameter too. */
export type ListenerOf<T> = (message: T, context: MessageContext) => HandlerResult<T> | void | PromiseLike<void>;

/**
 * The decorator that `@Subscribe(Type)` and `@Handle(Type)` give. It fits, as a legacy or a standard decorator, a method
 * or an arrow-function property that takes a `T` and returns what a `T` asks for.
 */
export interface HandlerDecorator<T> {
  // A private property is no key of its class's type, so it cannot be checked.
  <O extends object, K extends string | symbol>(
    target: O & (K extends keyof O ? Record<K, HandlerOf<T>> : unknown),
    key: K,
    descriptor?: undefined,
  ): void;
  (method: HandlerOf<T>, context: { readonly kind: 'method' }): void;
  <F extends HandlerOf<T>>(
    value: undefined,
    context: { readonly kind: 'field'; readonly access: { get(object: never): F } },
  ): void;
  // Last, since the compiler explains only why the last overload does not fit, and most handlers are of this form.
  <F extends HandlerOf<T>>(target: object, key: string | symbol, descriptor: TypedPropertyDescriptor<F>): void;
}

/** The decorator that `@Subscribe()` gives: a legacy one, for a method whose first parameter names the class. */
export type InferredSubscribeDecorator = <F extends (message: never, context: MessageContext) => unknown>(
  target: object,
  key: string | symbol,
  descriptor: TypedPropertyDescriptor<F> &
    NotCommand<Parameters<F>[0]> &
    (ReturnType<F> extends HandlerResult<Parameters<F>[0]> ? unknown : 'The reply has the wrong type.'),
) => void;

/** The decorator that `@Handle()` gives: a legacy one, for a method whose first parameter names the command. */
export type InferredHandleDecorator = <F extends (command: never, context: MessageContext) => unknown>(
  target: object,
  key: string | symbol,
  descriptor: TypedPropertyDescriptor<F> &
    (Parameters<F>[0] extends Command<unknown> ? unknown : 'Only a command has a handler: use @Subscribe.') &
    (ReturnType<F> extends HandlerResult<Parameters<F>[0]> ? unknown : 'The reply has the wrong type.'),
) => void;
