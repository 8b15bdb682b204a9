import { useMemo } from 'react';
import type {
  Command,
  EventAggregator,
  HandleOptions,
  HandlerOf,
  ListenerOf,
  MessageClass,
  MessageContext,
  NotInferred,
  Subscribable,
  SubscribeOptions,
  Subscription,
} from '../index.js';
import { refuse } from '../internal.js';
import { Binding, useBinding } from './binding.js';
import { useProvided } from './provider.js';

type Hook = 'useSubscribe' | 'useHandle';
type Callback = (...args: unknown[]) => unknown;

interface Props {
  readonly handler: Callback;
  readonly options: SubscribeOptions | undefined;
}

/** Subscribes a function that calls the handler of the last committed render. */
class HandlerBinding extends Binding<Props> {
  /** With `replay`: what the component has had, so that subscribing again under StrictMode does not repeat it. */
  private heard: WeakSet<object> | undefined = undefined;

  constructor(
    private readonly hook: Hook,
    private readonly bus: EventAggregator,
    private readonly type: MessageClass,
  ) {
    super();
  }

  protected subscribe(): Subscription {
    const { handler, options } = this.props;
    const settings: Record<string, unknown> = { ...options, name: options?.name ?? (handler.name || this.hook) };
    for (const name in options) {
      if (typeof settings[name] !== 'function') continue;
      settings[name] = (...args: unknown[]) => (this.props.options as Record<string, Callback>)[name](...args);
    }
    if (options?.replay) this.heard ??= new WeakSet();

    let replaying = true;
    const call = (message: object, context: MessageContext): unknown => {
      if (replaying && this.heard?.has(message)) return undefined;
      this.heard?.add(message);
      const newest = this.props.handler;
      return newest(message, context);
    };
    const subscription =
      this.hook === 'useHandle'
        ? this.bus.handle(this.type as MessageClass<Command<unknown>>, call, settings)
        : this.bus.subscribe(this.type, call, settings);
    replaying = false;
    return subscription;
  }
}

/** The options as a text that stays the same when a render only makes their functions anew. */
function describe(options: object): string {
  return Object.entries(options)
    .map(([name, value]) => (value === undefined ? '' : name + (Object(value) === value ? '' : String(value))))
    .join('');
}

function useHandler(hook: Hook, type: MessageClass, handler: unknown, options: SubscribeOptions | undefined): void {
  const { bus } = useProvided(hook);
  if (typeof handler !== 'function') refuse(`${hook}()`, handler, 'a function as its handler');
  if (Array.isArray(options)) throw new TypeError(`${hook}() takes no dependencies: its newest handler always runs.`);
  const binding = useMemo(
    () => new HandlerBinding(hook, bus, type),
    [bus, type, options?.channel, options?.signal, options ? describe(options) : ''],
  );
  useBinding(binding, { handler: handler as Callback, options });
}

/**
 * Subscribes to an event or a survey while the component is mounted. The handler and the functions among the options
 * may be new at each render: the newest run. A changed class, channel or other setting subscribes again.
 */
export function useSubscribe<T extends object>(
  type: Subscribable<T>,
  handler: ListenerOf<T>,
  options?: SubscribeOptions<NotInferred<T>>,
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
  options?: HandleOptions,
): void {
  useHandler('useHandle', type, handler, options);
}
