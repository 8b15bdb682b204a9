import type { Body } from '../subscriptions/entry.js';
import { invoke, type Step } from './call.js';
import { withEviction } from './options/evict.js';
import { withFilter } from './options/filter.js';
import { withMailbox } from './options/mailbox.js';
import { withMiddleware } from './options/middleware.js';
import { withOnce } from './options/once.js';
import { withReplay } from './options/replay.js';
import { withSchedule } from './options/schedule.js';
import { withSingleCall } from './options/single-call.js';
import { withSlowNotice } from './options/slow.js';
import { withTimeout } from './options/timeout.js';

/** Gives `next` itself where its option is not in use. */
type Wrapper = (next: Step, body: Body) => Step;

/** The handler inside its wrappers, the first outermost. The last three depend on the sender too, so are always there. */
export function stepOf(body: Body): Step {
  return (body.step ??= [
    withReplay,
    withEviction,
    withFilter,
    withSingleCall,
    withOnce,
    withSchedule,
    withMailbox,
    withMiddleware,
    withTimeout,
    withSlowNotice,
  ].reduceRight<Step>(
    (next, wrap: Wrapper) => wrap(next, body),
    (call) => invoke(body, call.message, call.context),
  )) as Step;
}
