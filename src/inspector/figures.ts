// Counts each handler's calls as they happen, by its subscription.
import { Command, Survey } from '../index.js';
import type { HandlerRef } from '../internal/handlers.js';
import type { Call } from './model.js';

/** Names may be made up as a program runs. Beyond this many, the oldest keep their figures only while they are subscribed. */
const HANDLERS = 5000;
/** Of one handler's running calls, this many are watched for a hang. */
const WATCHED = 10_000;

const isRunning = ({ end }: Call): boolean => end === undefined;

/** The figures of all subscriptions of one name to one class. */
export class Figures {
  calls = 0;
  failed = 0;
  ended = 0;
  totalMs = 0;
  longestMs = 0;
  /** The oldest first. Those that have ended are cleared out now and then, which costs less than a Set. */
  private waiting: Call[] = [];

  constructor(
    readonly message: string,
    readonly kind: string,
    readonly handler: string,
  ) {}

  /** The start of the oldest call that has not ended. */
  get runningSince(): number | undefined {
    return this.waiting.find(isRunning)?.start;
  }

  /** The call has given a promise. */
  wait(call: Call): void {
    const running = this.calls - this.ended;
    if (this.waiting.length > 2 * running + 8) this.waiting = this.waiting.filter(isRunning);
    if (running <= WATCHED) this.waiting.push(call);
  }

  end(call: Call): void {
    const ms = call.end! - call.start;
    this.ended++;
    this.totalMs += ms;
    if (ms > this.longestMs) this.longestMs = ms;
  }
}

/** Stands for one subscription, and does not keep its owner alive. */
export interface Counted {
  readonly figures: Figures;
}

export class HandlerFigures {
  /** How many handlers' figures were dropped for room. */
  forgotten = 0;
  private readonly bySubscription = new WeakMap<HandlerRef, Counted>();
  private readonly byName = new Map<string, Figures>();

  of(subscription: HandlerRef): Counted {
    let counted = this.bySubscription.get(subscription);
    if (!counted) this.bySubscription.set(subscription, (counted = { figures: this.named(subscription) }));
    return counted;
  }

  all(): Iterable<Figures> {
    return this.byName.values();
  }

  private named({ type, name }: HandlerRef): Figures {
    const key = JSON.stringify([type.name, name]);
    const figures = this.byName.get(key) ?? new Figures(type.name, kindOf(type), name);
    this.byName.set(key, figures);
    if (this.byName.size > HANDLERS) {
      const [[oldest, { calls }]] = this.byName;
      this.byName.delete(oldest);
      if (calls > 0) this.forgotten++;
    }
    return figures;
  }
}

function kindOf({ prototype }: HandlerRef['type']): string {
  return prototype instanceof Command ? 'command' : prototype instanceof Survey ? 'survey' : 'event';
}
