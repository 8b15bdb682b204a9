// The signals of handlers' contexts and of buses. Each aborts when its scope ends, even after its call has.
import { endHooksOf, type Part, type Scope } from '../scopes/scope.js';
import { type Entry, formerOwners } from '../subscriptions/entry.js';
import { ensure } from '../util/values.js';
import { WeakList } from '../util/weak-list.js';

/** Many handlers never remove their listeners, so only this many signals of one handler are held for theirs. */
const MAX_HELD = 1000;

// A handler may keep the signal alone, which refers neither to its controller nor to the scope that is to abort it.
const bySignal = new WeakMap<AbortSignal, [AbortController, Scope]>();
const byContext = new WeakMap<object, AbortController>();
/** The signals that have listeners, by the name of their handler. */
const held = new WeakMap<object, Map<string, Set<AbortSignal>>>();

const signalsOf: Part<WeakList<AbortSignal>> = (scope) => {
  const signals = new WeakList<AbortSignal>();
  scope.part(endHooksOf).add((reason) => {
    signals.items().forEach((signal) => bySignal.get(signal)![0].abort(reason()));
    held.delete(scope);
  });
  return signals;
};

/** Aborts the controller when the scope ends, if anything refers to its signal then. */
export function abortWithScope(scope: Scope, controller: AbortController): AbortSignal {
  const { signal } = controller;
  bySignal.set(signal, [controller, scope]);
  if (scope.state === 'open') scope.part(signalsOf).add(signal);
  else controller.abort(scope.disposedError('go on'));
  return signal;
}

interface Abortable {
  readonly entry: Entry;
  readonly aborted: { reason: unknown } | undefined;
  onAbort(hook: () => void): void;
}

/** Made on demand, since a controller costs more than ten publishes. */
export function controllerOf(context: object, call: Abortable): AbortController {
  return ensure(byContext, context, () => {
    const { entry } = call;
    const controller = new AbortController();
    call.onAbort(() => controller.abort(call.aborted!.reason));
    // A listener may close over the owner, so then it is the owner which holds the signal.
    const holder = entry.subscriber?.identity ?? formerOwners.get(entry)?.deref() ?? entry.registry;
    const byName = ensure(held, holder, () => new Map());
    holdWhileHeard(abortWithScope(entry.registry as Scope, controller), byName, entry.name);
    return controller;
  });
}

/** A listener does not keep its signal alive, and the platform tells nobody of it. So its coming and going is watched. */
function holdWhileHeard(signal: AbortSignal, byName: Map<string, Set<AbortSignal>>, name: string): void {
  const listeners = new Set<unknown>();
  for (const method of ['addEventListener', 'removeEventListener'] as const) {
    const original = signal[method].bind(signal) as (...args: unknown[]) => void;
    const value = (...args: unknown[]): void => {
      original(...args);
      listeners[method === 'addEventListener' ? 'add' : 'delete'](args[1]);
      const signals = ensure(byName, name, () => new Set());
      if (listeners.size && !signal.aborted) signals.add(signal);
      else signals.delete(signal);
      if (signals.size > MAX_HELD) signals.delete(signals.values().next().value!);
      if (!signals.size) byName.delete(name);
    };
    Object.defineProperty(signal, method, { value, configurable: true, writable: true });
  }
}
