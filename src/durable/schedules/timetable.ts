import { Cron, CronDate, CronPattern } from 'croner';
import { show } from '../../internal/checks.js';
import { textOf } from '../../internal/values.js';

const MODE = '5-or-6-parts';
const SECOND = 1000;
const MINUTE = 60_000;

/** The times of a cron expression in a time zone. All times are milliseconds since 1970. */
export class Timetable {
  private readonly cron: Cron;
  /** Whether it names hours of the day, and so follows the zone's clocks when they change. */
  private readonly namesHours: boolean;

  /** Throws a `TypeError` for an expression or a zone that cannot be read. */
  constructor(
    cron: string,
    private readonly timeZone: string,
  ) {
    try {
      new CronDate(new Date(0), timeZone);
    } catch {
      throw new TypeError(`There is no time zone ${show(timeZone)}: pass an IANA name, such as 'Europe/Berlin'.`);
    }
    try {
      this.namesHours = !new CronPattern(cron, undefined, { mode: MODE }).hour.every(Boolean);
      // Left to itself, croner drops some of the times that summer time skips, and doubles some that it repeats.
      this.cron = new Cron(cron, { mode: MODE, ...(this.namesHours ? { utcOffset: 0 } : { timezone: timeZone }) });
    } catch (error) {
      throw new TypeError(
        `${show(cron)} is no cron expression (${textOf(error).replace(/^(\w+: )+|\.$/g, '')}): ` +
          "pass five fields, such as '30 2 * * *' for 02:30, or six with the seconds first.",
        { cause: error },
      );
    }
  }

  /** The first time after this one, or `Infinity`. */
  after(time: number): number {
    if (!this.namesHours) return this.nextMatch(time);
    for (let clock = this.nextMatch(this.clockAt(time)); clock < Infinity; clock = this.nextMatch(clock)) {
      const next = this.timeAt(clock);
      if (next > time) return next;
    }
    return Infinity;
  }

  /** The last time up to `limit`, given one that is no later. It halves the span, since that may hold millions. */
  last(known: number, limit: number): number {
    if (this.after(known) > limit) return known;
    for (let end = limit; end - known >= SECOND;) {
      const middle = Math.floor((known + end) / 2);
      const next = this.after(middle);
      if (next <= limit) known = next;
      else end = middle;
    }
    return known;
  }

  private nextMatch(time: number): number {
    return this.cron.nextRun(new Date(time))?.getTime() ?? Infinity;
  }

  /** What the zone's clocks show, as if it were UTC. */
  private clockAt(time: number): number {
    const { year, month, day, hour, minute, second } = new CronDate(new Date(time), this.timeZone);
    return Date.UTC(year, month, day, hour, minute, second);
  }

  /** When the zone's clocks first show this, or jump past it. */
  private timeAt(clock: number): number {
    for (; ; clock += MINUTE - (clock % MINUTE)) {
      const time = new CronDate(new Date(clock).toISOString().slice(0, 19), this.timeZone).getTime();
      if (this.clockAt(time) === clock) return time;
    }
  }
}
