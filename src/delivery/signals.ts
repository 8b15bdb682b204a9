import { endHooksOf, type Part, type Scope } from '../scopes/scope.js';
import { WeakList } from '../util/weak-list.js';

// A handler may keep the signal alone, which refers neither to its controller nor to the scope that is to abort it.
const controllers = new WeakMap<AbortSignal, [AbortController, Scope]>();

const signalsOf: Part<WeakList<AbortSignal>> = (scope) => {
  const signals = new WeakList<AbortSignal>();
  scope
    .part(endHooksOf)
    .add((reason) => signals.items().forEach((signal) => controllers.get(signal)![0].abort(reason)));
  return signals;
};

/** Aborts the controller when the scope ends, if anybody has its signal then. */
export function abortWithScope(scope: Scope, controller: AbortController): AbortSignal {
  const { signal } = controller;
  controllers.set(signal, [controller, scope]);
  if (scope.state === 'open') scope.part(signalsOf).add(signal);
  else controller.abort(scope.disposedError('go on'));
  return signal;
}
