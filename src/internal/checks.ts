// The checks of arguments and options, so that every entry point words its errors alike.
import { type EventAggregator, scopeOf } from '../event-aggregator.js';
import type { Rule } from '../messages/check-options.js';

export { checkClass } from '../messages/check-messages.js';
export {
  callback,
  channel,
  count,
  delay,
  duration,
  flag,
  type Rule,
  type Rules,
  signal,
  text,
} from '../messages/check-options.js';
export { TWO_COPIES, twoCopies } from '../util/copies.js';
export { checkName, checkOptions, refuse, show } from './discreet.js';

/** Throws unless it is a bus of this copy of the package. */
export function checkBus(caller: string, bus: EventAggregator): void {
  scopeOf(bus, caller);
}

/** The longest delay that a timer takes. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

export function wholeNumber(min: number, max: number): Rule {
  return [
    (value) => Number.isInteger(value) && (value as number) >= min && (value as number) <= max,
    `a whole number from ${min} to ${max}`,
  ];
}
