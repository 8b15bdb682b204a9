import { Notice } from '../../messages/kinds.js';
import type { Body } from '../../subscriptions/entry.js';
import { enter, type Step } from '../call.js';
import { through } from '../middleware.js';

/** The `deliver` hook of the middleware. */
export function withMiddleware(next: Step, body: Body): Step {
  return (call) => {
    const { message, name: handler, context } = call;
    // Middleware that fails must not take the report of its failure down with it.
    if (!call.scope.cover.wrapsCalls || message instanceof Notice) return next(call);
    const subject = { verb: call.delivery.verb, message, handler, context, owner: body.owner };
    return through(call.scope.cover.middleware, 'deliver', subject, () => {
      if (call.aborted) throw call.aborted.reason;
      return enter(call, next);
    });
  };
}
