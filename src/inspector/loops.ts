// Finds a chain of causes that comes back to a handler that is already in it.
import { formatCount } from './format.js';

/** A loop with more handlers than this goes unnoticed. */
const LONGEST = 32;
/** A loop starves the program if it makes this many rounds, over this long, while a timer that is due does not run. */
const STARVING_ROUNDS = 100;
const STARVING_MS = 100;
// Taken now, so that a test's fake timers do not look starved.
const later = globalThis.setTimeout;

/** The chain that led to a call, without its earlier rounds, so that it stays short in a loop that never ends. */
export interface Chain {
  /** Each is `Message → Handler`. */
  readonly links: readonly string[];
  /** From 1: how often the last link has been reached. */
  readonly round: number;
  readonly rounds: readonly number[];
  /** The links of the round that has just ended, if one has. */
  readonly loop: readonly string[] | undefined;
}

export function extend(chain: Chain | undefined, link: string): Chain {
  const links = chain?.links ?? [];
  const rounds = chain?.rounds ?? [];
  const at = links.indexOf(link);
  if (at < 0) {
    return {
      links: [...links, link].slice(-LONGEST),
      rounds: [...rounds, 1].slice(-LONGEST),
      round: 1,
      loop: undefined,
    };
  }
  const round = rounds[at] + 1;
  return { links: links.slice(0, at + 1), rounds: [...rounds.slice(0, at), round], round, loop: links.slice(at) };
}

/** Tells a loop that keeps timers and I/O from running from one that polls, or that goes through the queue. */
export class Starvation {
  /** Since the timer was set. */
  private waiting: { since: number; round: number; nextWarning: number } | undefined = undefined;
  private readonly starving = new Set<number>();

  /** `onRelief` is called when timers run again after a warning. */
  constructor(private readonly onRelief: () => void) {}

  isStarving(flow: number): boolean {
    return this.starving.has(flow);
  }

  /** Call it for each round of a loop. It gives a warning when the loop starves the program, and at ten times the rounds. */
  check(flow: number, { round, loop }: Chain): string | undefined {
    if (!loop) return undefined;
    const waiting = (this.waiting ??= this.wait(round));
    waiting.round = Math.min(waiting.round, round);
    if (round - waiting.round < STARVING_ROUNDS || performance.now() - waiting.since < STARVING_MS) return undefined;
    if (this.starving.has(flow) && round < waiting.nextWarning) return undefined;
    this.starving.add(flow);
    waiting.nextWarning = round * 10;
    return (
      `LOOP: ${loop.join(' → ')} → ${loop[0].split(' → ')[0]} has gone round ${formatCount(round)} times, and lets no ` +
      'timer or I/O run. End it, or send with enqueue. Until timers run, only its failures are printed.'
    );
  }

  private wait(round: number): NonNullable<Starvation['waiting']> {
    later(() => {
      this.waiting = undefined;
      if (this.starving.size > 0) this.onRelief();
      this.starving.clear();
    });
    return { since: performance.now(), round, nextWarning: 0 };
  }
}
