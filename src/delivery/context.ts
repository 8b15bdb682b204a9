import type { Channel } from '../messages/kinds.js';
import type { MessageContext } from '../messages/options.js';
import { WeakList } from '../subscriptions/weak-list.js';
import type { Call } from './call.js';
import { type Metadata, ORIGIN } from './delivery.js';
import { disposedError, type Scope } from './scope.js';

// A handler may keep the signal alone, which refers neither to its controller nor to the scope that is to abort it.
const controllers = new WeakMap<AbortSignal, [AbortController, Scope]>();

export class Context implements MessageContext {
  readonly id: string | undefined;
  readonly channel: Channel | undefined;
  readonly metadata: Metadata;
  readonly #call: Call;
  #controller: AbortController | undefined;

  constructor(call: Call) {
    const { delivery } = call;
    this.id = delivery.id;
    this.channel = delivery.channel;
    this.metadata = delivery.metadata;
    this.#call = call;
    if (delivery[ORIGIN]) Object.assign(this, delivery[ORIGIN]);
  }

  static callOf(context: MessageContext): Call {
    return (context as Context).#call;
  }

  static abort(context: Context, reason: unknown): void {
    (context.#controller ??= new AbortController()).abort(reason);
  }

  // Made on demand: a controller costs more than ten publishes.
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#call.keep();
      // What a handler started may outlive its call, and must still stop with the bus.
      abortWithScope(this.#call.entry.registry as Scope, (this.#controller = new AbortController()));
    }
    return this.#controller.signal;
  }

  get stopPropagation(): () => void {
    const { delivery } = this.#call;
    this.#call.keep();
    return () => {
      delivery.stopped = true;
    };
  }
}

/** Aborts the controller when the scope ends, if anybody has its signal then. */
export function abortWithScope(scope: Scope, controller: AbortController): AbortSignal {
  const { signal } = controller;
  controllers.set(signal, [controller, scope]);
  (scope.signals ??= new WeakList()).add(signal);
  if (scope.state !== 'open') abortSignals(scope, disposedError('go on'));
  return signal;
}

export function abortSignals(scope: Scope, reason: unknown): void {
  const { signals } = scope;
  scope.signals = undefined;
  signals?.items().forEach((signal) => controllers.get(signal)![0].abort(reason));
}
