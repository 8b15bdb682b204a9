import { useMemo } from 'react';
import type {
  Command,
  EventAggregator,
  HandleOptions,
  HandlerOf,
  ListenerOf,
  MessageClass,
  MessageContext,
  MessageOf,
  NotCommands,
  NotInferred,
  Subscribable,
  SubscribeOptions,
} from '../index.js';
import { refuse } from '../internal/checks.js';
import { type Calls, isRepeat } from '../internal/restarts.js';
import { Binding, useBinding } from './binding.js';
import { useProvided } from './provider.js';

type Hook = 'useSubscribe' | 'useHandle';
type Types = MessageClass | readonly MessageClass[];
type Callback = (...args: unknown[]) => unknown;

interface Props {
  readonly handler: Callback;
  readonly options: SubscribeOptions | undefined;
}

/** Subscribes a function that calls the handler of the last committed render. */
function bindHandler(hook: Hook, bus: EventAggregator, types: Types): Binding<Props> {
  /** With `replay`: what the component has had, so that subscribing again under StrictMode does not repeat it. */
  let calls: Calls | undefined;
  return new Binding<Props>((binding) => {
    const { handler, options } = binding.props;
    const settings: Record<string, unknown> = { ...options, name: options?.name ?? (handler.name || hook) };
    for (const name in options) {
      if (typeof settings[name] !== 'function') continue;
      settings[name] = (...args: unknown[]) => (binding.props.options as Record<string, Callback>)[name](...args);
    }
    let replaying = true;
    if (options?.replay) {
      const { filter } = settings as { filter?: Callback };
      // Decided in the filter, since a `schedule` may put the call itself off until the replay is over.
      settings.filter = (message: object, context: MessageContext) =>
        !isRepeat((calls ??= new WeakMap()), context, replaying) && (!filter || filter(message, context));
    }

    const call = (message: object, context: MessageContext): unknown => {
      const newest = binding.props.handler;
      return newest(message, context);
    };
    const subscription =
      hook === 'useHandle'
        ? bus.handle(types as MessageClass<Command<unknown>>, call, settings)
        : bus.subscribe(types as MessageClass, call, settings);
    replaying = false;
    return subscription;
  });
}

const ids = new WeakMap<object, number>();
let lastId = 0;

/** React compares a fixed number of dependencies, so a list of classes is compared as a text of these. */
function idOf(type: unknown): number {
  const key = Object(type) as object;
  if (!ids.has(key)) ids.set(key, ++lastId);
  return ids.get(key)!;
}

/** The options as a text that stays the same when a render only makes their functions and lists anew. */
function describe(options: object): string {
  return Object.entries(options)
    .map(([name, value]) => (value === undefined ? '' : name + (Object(value) === value ? '' : String(value))))
    .join('');
}

function useHandler(hook: Hook, types: Types, handler: unknown, options: SubscribeOptions | undefined): void {
  const { bus } = useProvided(hook);
  if (typeof handler !== 'function') refuse(`${hook}()`, handler, 'a function as its handler');
  if (Array.isArray(options)) throw new TypeError(`${hook}() takes no dependencies: its newest handler always runs.`);
  const binding = useMemo(
    () => bindHandler(hook, bus, types),
    [
      bus,
      Array.isArray(types) ? types.map(idOf).join() : types,
      options?.channel,
      options?.signal,
      options ? describe(options) : '',
    ],
  );
  useBinding(binding, { handler: handler as Callback, options });
}

/**
 * Subscribes to an event, a survey or a list of them while the component is mounted. The handler and the functions among the options
 * may be new at each render: the newest run. A changed class, channel or other setting subscribes again.
 */
export function useSubscribe<T extends object = never, const L extends readonly MessageClass[] = never>(
  type: Subscribable<T> | (readonly [...L] & NotCommands<L>),
  handler: ListenerOf<T | NotInferred<MessageOf<L>>>,
  options?: SubscribeOptions<NotInferred<T | MessageOf<L>>>,
): void {
  useHandler('useSubscribe', type, handler, options);
}

/**
 * Answers a command while the component is mounted, with the handler of the newest render. If the command has a handler
 * already, the component fails with a `DuplicateHandlerError`.
 */
export function useHandle<T extends Command<unknown>>(
  type: MessageClass<T>,
  handler: HandlerOf<T>,
  options?: HandleOptions<NotInferred<T>>,
): void {
  useHandler('useHandle', type, handler, options);
}
