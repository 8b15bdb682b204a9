import type { Body } from '../../subscriptions/entry.js';
import type { Step } from '../call.js';

/** A method runs once for one message, however many of its decorators match. */
export function withSingleCall(next: Step, { owner, target, options }: Body): Step {
  if (!options.stacked) return next;
  return (call) => {
    const called = (call.delivery.called ??= new Map<object, unknown[]>());
    const methods = called.get(owner!) ?? [];
    if ((call.declined = methods.includes(target))) return undefined;
    called.set(owner!, [...methods, target]);
    return next(call);
  };
}
