import type { Subscription } from '../messages/results.js';
import type { Scope } from '../scopes/scope.js';
import type { Layer } from '../scopes/settings.js';
import { refuse } from '../util/values.js';
import { attach } from './attach.js';

export function use(scope: Scope, given: Omit<Layer, 'place'>, place: number, signal?: AbortSignal): Subscription {
  const hooks = [typeof given?.send, typeof given?.deliver].filter((hook) => hook !== 'undefined');
  if (!hooks.length || hooks.some((hook) => hook !== 'function')) {
    refuse('use()', given, 'an object with a send or a deliver function');
  }
  // A closed scope still sends, through its middleware.
  return attach(scope, signal, 'disposed', () =>
    scope.extend('middleware', { send: given.send?.bind(given), deliver: given.deliver?.bind(given), place, signal }),
  );
}
