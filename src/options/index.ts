import { type Options, PRIVATE } from '../decorators/declaration.js';
import type { Call, Step } from '../delivery/call.js';
import { invoke } from '../delivery/invoke.js';
import type { Entry } from '../subscriptions/entry.js';
import { withDebounce } from './debounce.js';
import { withEviction } from './evict.js';
import { withFilter } from './filter.js';
import { withLatest } from './latest.js';
import { withMailbox } from './mailbox.js';
import { withMiddleware } from './middleware.js';
import { withOnce } from './once.js';
import { withOneAttempt, withUnsettled } from './one-attempt.js';
import { withReplay } from './replay.js';
import { withSchedule } from './schedule.js';
import { withSingleCall } from './single-call.js';
import { withSlowNotice } from './slow.js';
import { withTimeout } from './timeout.js';
import type { Wrapper } from './wrapper.js';

/** The first is the outermost. Middleware, time-outs and `slowMs` depend on the sender too, so are always there. */
const WRAPPERS: readonly Wrapper[] = [
  withReplay,
  withEviction,
  withFilter,
  withSingleCall,
  withOnce,
  // Outside these two, so that a call which it skips, as after a rollback, displaces no other.
  withSchedule,
  withLatest,
  withDebounce,
  withMailbox,
  withMiddleware,
  withOneAttempt,
  withTimeout,
  withUnsettled,
  withSlowNotice,
];

/** The options that say where a subscription is filed and how long it lasts. Any other has a wrapper. */
const UNWRAPPED = /^(channel|signal|keepAlive|fallback|name|priority)$/;

function compose(options: Options, entries: readonly Entry[]): Step {
  return WRAPPERS.reduceRight<Step>((next, wrap) => wrap(next, options, entries), invoke);
}

const wrappedByBus = compose({}, []);

/** The step that all handlers without such options share. */
export const plainStep: Step = (call, subscriber) => {
  const { scope, envelope } = call.delivery;
  const mayBeWrapped = scope.settings.wrapsCalls || envelope.broadcast || envelope.handlerTimeoutMs !== undefined;
  return mayBeWrapped ? wrappedByBus(call, subscriber) : invoke(call, subscriber);
};

export function stepFor(options: Options, entries: readonly Entry[]): Step {
  const standIn = options[PRIVATE]?.standIn;
  if (standIn) return standIn as (call: Call) => unknown;
  for (const key in options) {
    if (options[key as keyof Options] !== undefined && !UNWRAPPED.test(key)) return compose(options, entries);
  }
  return plainStep;
}
