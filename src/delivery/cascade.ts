import { CascadeError } from '../messages/errors.js';
import type { Scope } from '../scopes/scope.js';
import { classNameOf } from '../util/values.js';
import { type Call, currentCall, running, TOP } from './call.js';
import { reportFailure } from './dispatch.js';

/** Throws if the bus is disposed, if this send would go too deep, or if its chain already has. */
export function checkSend(scope: Scope, message: object, parent: Call): void {
  if (scope.ownState !== 'open' && scope.state === 'disposed')
    throw scope.disposedError(`send ${classNameOf(message)}`);
  if (parent !== TOP && (parent.depth >= scope.settings.maxDepth || parent.outermost.rare?.loop)) {
    throw loopError(parent, message, scope.settings.maxDepth);
  }
}

function loopError(parent: Call, message: object, maxDepth: number): Error {
  const { outermost } = parent === running.call ? currentCall() : parent;
  if (outermost.more.loop) return outermost.more.loop;
  const path = [classNameOf(message)];
  for (let call = parent; call !== TOP && path.length < 24; call = call.parent) {
    // A spare call does not store its event, so its handler's class stands in.
    path.unshift(call.delivery ? classNameOf(call.message) : (call.entry.bucket?.type.name ?? '…'), call.name);
    if (path[0] === path.at(-1)) break;
  }
  const error = (outermost.more.loop = new CascadeError(
    `Sends are nested more than ${maxDepth} deep: ${path.join(' → ')}. ` +
      'Break the loop, or raise maxDepth if it is meant to go this deep.',
  ));
  if (outermost.ended) reportFailure(outermost, error);
  return error;
}
