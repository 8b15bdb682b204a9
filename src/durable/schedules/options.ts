import type { SendOptions } from '../../index.js';
import { type Rules, show, text } from '../../internal/checks.js';
import { Timetable } from './timetable.js';

/** Options of `publishEvery`. */
export interface ScheduleOptions extends SendOptions {
  /** Identifies the schedule, together with the event's class. */
  id: string;
  /** Five fields, such as `30 2 * * *` for 02:30, or six with the seconds first. */
  cron: string;
  /** An IANA name, such as `Europe/Berlin`. The default is `UTC`. */
  timeZone?: string;
  /** Which times are published after downtime: the latest (the default), each, or none that is over a minute late. */
  missed?: 'last' | 'all' | 'skip';
}

/** @internal Those beside the options of a send. */
export const SCHEDULE_RULES: Rules = {
  cron: text,
  timeZone: text,
  missed: [(value) => value === 'last' || value === 'all' || value === 'skip', "'last', 'all' or 'skip'"],
};

/** @internal Checks what the rules cannot, and fills in the defaults. */
export function timingOf(
  options: ScheduleOptions | undefined,
): Required<Omit<ScheduleOptions, 'channel' | 'metadata'>> {
  const { id, cron, timeZone = 'UTC', missed = 'last' } = options ?? {};
  if (!id)
    throw new TypeError(
      "publishEvery() needs an `id`, by which each start finds the schedule: pass one such as 'nightly'.",
    );
  if (cron === undefined) throw new TypeError("publishEvery() needs a `cron`: pass one such as '30 2 * * *'.");
  if (new Timetable(cron, timeZone).after(Date.now()) === Infinity)
    throw new TypeError(`The cron expression ${show(cron)} never falls due: check its day and month.`);
  return { id, cron, timeZone, missed };
}
