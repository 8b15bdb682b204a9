import type { Body } from '../../subscriptions/entry.js';
import type { Step } from '../call.js';

export function withOnce(next: Step, { options }: Body): Step {
  if (!options.once) return next;
  return (call) => {
    call.final = true;
    call.entry.end();
    return next(call);
  };
}
