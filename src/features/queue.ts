import type { Delivery } from '../delivery/call.js';
import { FanOut } from '../delivery/fan-out.js';
import { watchForStall } from '../delivery/stall.js';
import { fullError } from '../messages/errors.js';
import type { Part, Scope } from '../scopes/scope.js';
import { addBusy } from '../scopes/work.js';
import { nextTask, soon } from '../util/platform.js';
import { retain } from './retained.js';

interface Ticket {
  readonly delivery: Delivery;
  readonly priority: number;
  readonly start: () => void;
  /** The next of the same priority. */
  later: Ticket | undefined;
}

// A queue that ran on microtasks alone would starve timers and I/O, so it pauses after this long, or, should the clock
// stand still, this many events.
const SLICE_MS = 5;
const SLICE_TURNS = 1000;

export const queueOf: Part<Queue> = (scope) => new Queue(scope);
/** In the root: the queues of all its scopes that have events. */
const busyQueuesOf: Part<Set<Queue>> = () => new Set();

/** The queued events of one scope: a line for each priority, so that their number does not slow any one of them. */
class Queue {
  /** With the one that is about to start. */
  size = 0;
  /** The first of each line, in a binary heap, and the last of each. */
  readonly heap: Ticket[] = [];
  private readonly lasts = new Map<number, Ticket>();
  /** Taken from its line: about to start, or being delivered. */
  current?: Ticket;
  started = false;
  /** The current event's delivery, once that has had to wait for a handler. */
  private pending?: FanOut;
  private stopWatch?: () => void;
  private active = false;
  /** Unset until the slice's first event, so that the time which its sender takes does not count. */
  private sliceStart?: number;
  /** Not reset when the queue empties, so that two queues which feed each other pause too. */
  private turns = 0;

  constructor(readonly scope: Scope) {}

  checkRoom({ message }: Delivery): void {
    const { queueLimit } = this.scope.settings;
    if (this.size >= queueLimit) throw fullError('The queue', queueLimit, message);
  }

  /** Call it in the sender's turn: a promise's callback runs in the async context in which it was attached. */
  ticket(delivery: Delivery, priority: number): Ticket {
    let start!: () => void;
    void new Promise<void>((resolve) => (start = resolve)).then(() => this.deliver(delivery));
    return { delivery, priority, start, later: undefined };
  }

  push(ticket: Ticket): void {
    const { heap, lasts } = this;
    const { priority } = ticket;
    const last = lasts.get(priority);
    lasts.set(priority, ticket);
    this.size++;
    this.count(ticket.delivery, 1);
    if (last) {
      last.later = ticket;
    } else {
      let at = heap.length;
      for (let above; at && priority > heap[(above = (at - 1) >> 1)].priority; at = above) heap[at] = heap[above];
      heap[at] = ticket;
    }
    if (this.active) return this.watch();
    this.active = true;
    this.sliceStart = undefined;
    this.scope.root.part(busyQueuesOf).add(this);
    addBusy(this.scope, 1);
    soon(this.rest);
  }

  /** Gives up the events that have not started, in the order in which they would have. */
  close(): Delivery[] {
    const left = this.current && !this.started ? [this.current] : [];
    while (this.heap.length) left.push(this.pop());
    this.endCurrent();
    this.size = 0;
    this.stop();
    return left.map(({ delivery }) => (this.count(delivery, -1), delivery));
  }

  private deliver(delivery: Delivery): void {
    const { current } = this;
    if (current?.delivery !== delivery) return;
    this.started = true;
    this.size--;
    retain(delivery);
    const fanOut = new FanOut(delivery, undefined, undefined, () => {
      // It may have been closed meanwhile, and then been given held events.
      if (this.current !== current) return;
      this.endCurrent();
      this.rest();
    });
    fanOut.proceed();
    this.count(delivery, -1);
    if (this.current !== current) return;
    this.pending = fanOut;
    this.watch();
  }

  private watch(): void {
    const { pending } = this;
    if (pending && this.size) this.stopWatch ??= watchForStall('the queue', () => pending.calls.at(-1));
  }

  private endCurrent(): void {
    this.stopWatch?.();
    this.current = this.pending = this.stopWatch = undefined;
  }

  /** An event that was redirected to a scope below is pending there too. */
  private count({ scope }: Delivery, change: number): void {
    if (scope !== this.scope) addBusy(scope, change);
  }

  private readonly rest = (): void => {
    if (this.current) return;
    if (!this.heap.length) return this.stop();
    const now = Date.now();
    if (++this.turns < SLICE_TURNS && now - (this.sliceStart ??= now) < SLICE_MS) {
      this.started = false;
      return (this.current = this.pop()).start();
    }
    this.turns = 0;
    this.sliceStart = undefined;
    nextTask(this.rest);
  };

  private stop(): void {
    if (!this.active) return;
    this.active = false;
    this.scope.root.part(busyQueuesOf).delete(this);
    addBusy(this.scope, -1);
  }

  private pop(): Ticket {
    const { heap } = this;
    const first = heap[0];
    if (first.later) {
      heap[0] = first.later;
      return first;
    }
    this.lasts.delete(first.priority);
    const last = heap.pop()!;
    let at = 0;
    for (let below; (below = at * 2 + 1) < heap.length; at = below) {
      if (below + 1 < heap.length && heap[below + 1].priority > heap[below].priority) below++;
      if (last.priority > heap[below].priority) break;
      heap[at] = heap[below];
    }
    if (heap.length) heap[at] = last;
    return first;
  }
}

/** The events of a queue that have not started, in no order. */
export function unstartedIn({ current, started, heap }: Queue): Ticket[] {
  const all = current && !started ? [current] : [];
  for (const first of heap)
    for (let ticket: Ticket | undefined = first; ticket; ticket = ticket.later) all.push(ticket);
  return all;
}

export function queuedIn(scope: Scope): number {
  return queuesOf(scope).reduce((sum, { size }) => sum + size, 0);
}

/** The busy queues of a scope and those below it. */
export function queuesOf(scope: Scope): Queue[] {
  return scope.busy ? [...scope.root.part(busyQueuesOf)].filter((queue) => scope.covers(queue.scope)) : [];
}
