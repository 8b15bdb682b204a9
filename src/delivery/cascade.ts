import { CascadeError } from '../messages/errors.js';
import type { Scope } from '../scopes/scope.js';
import { classNameOf } from '../util/values.js';
import type { Call } from './call.js';
import { reportFailure } from './dispatch.js';

/** Throws if the bus is disposed, if this send would go too deep, or if its chain already has. */
export function checkSend(scope: Scope, message: object, parent: Call | undefined): void {
  if (scope.ownState !== 'open' && scope.state === 'disposed')
    throw scope.disposedError(`send ${classNameOf(message)}`);
  if (parent === undefined) return;
  let outermost = parent;
  let depth = 1;
  for (; outermost.delivery.parent !== undefined; outermost = outermost.delivery.parent) depth++;
  if (outermost.tracker?.loop) throw outermost.tracker.loop;
  if (depth >= scope.settings.maxDepth) throw loopError(outermost, parent, message, scope.settings.maxDepth);
}

function loopError(outermost: Call, parent: Call, message: object, maxDepth: number): Error {
  const path = [classNameOf(message)];
  for (let call: Call | undefined = parent; call && path.length < 24; call = call.delivery.parent) {
    path.unshift(classNameOf(call.message), call.name);
    if (path[0] === path.at(-1)) break;
  }
  const error = (outermost.track().loop = new CascadeError(
    `Sends are nested more than ${maxDepth} deep: ${path.join(' → ')}. ` +
      'Break the loop, or raise maxDepth if it is meant to go this deep.',
  ));
  if (outermost.ended) reportFailure(outermost, error);
  return error;
}
