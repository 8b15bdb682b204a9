import type { Call } from '../delivery/call.js';
import { watchForStall } from '../delivery/stall.js';
import { type Link, LinkedList } from '../util/linked-list.js';
import { show } from '../util/values.js';

/** A waiting call's place in a line, which it may leave from anywhere. */
interface Ticket {
  readonly call: Call;
  readonly key: unknown;
  readonly wake: () => void;
  line?: Line;
  link?: Link<Ticket>;
}

/** Calls that wait, first in first out. It is watched for a stall for as long as it has any. */
class Line {
  private readonly tickets = new LinkedList<Ticket>();
  private stopWatch?: () => void;

  constructor(
    private readonly name: string,
    private readonly holder: () => Call | undefined,
  ) {}

  get first(): Ticket | undefined {
    return this.tickets.first?.value;
  }

  add(ticket: Ticket): void {
    ticket.line = this;
    ticket.link = this.tickets.add(ticket);
    if (!this.stopWatch) this.moved();
  }

  remove(ticket: Ticket): void {
    this.tickets.remove(ticket.link!);
    ticket.line = undefined;
    if (!this.first) this.moved();
  }

  /** Starts the time for a stall again. */
  moved(): void {
    this.stopWatch?.();
    this.stopWatch = this.first && watchForStall(this.name, this.holder);
  }
}

/** Lets a few calls run at once, and one of each key. */
export class Mailbox {
  waiting = 0;
  private readonly running = new Set<Call>();
  /** The calls that lack only a place. */
  private readonly ready = new Line('its mailbox', () => this.running.values().next().value);
  /** For each key, the call that is running or ready, and the calls behind that one. */
  private readonly keys = new Map<unknown, { head: Call; behind?: Line }>();

  constructor(private readonly limit: number) {}

  /** Takes a place, if the call may start at once. */
  tryEnter(call: Call, key: unknown): boolean {
    if (this.running.size >= this.limit || this.keys.has(key)) return false;
    if (key !== undefined) this.keys.set(key, { head: call });
    this.running.add(call);
    return true;
  }

  /** Calls `wake` once the call has a place. Gives what takes it out of its line, so that unwanted calls fill none. */
  wait(call: Call, key: unknown, wake: () => void): () => void {
    const ticket: Ticket = { call, key, wake, line: undefined, link: undefined };
    const taken = this.keys.get(key);
    this.waiting++;
    if (taken) {
      taken.behind ??= this.lineBehind(taken, key);
    } else if (key !== undefined) {
      this.keys.set(key, { head: call });
    }
    (taken?.behind ?? this.ready).add(ticket);
    return () => {
      if (ticket.line === this.ready) this.free(key);
      if (ticket.line) this.waiting--;
      ticket.line?.remove(ticket);
    };
  }

  /** The call's place, if it has one, passes straight to the next in line, so that no newcomer can take it in between. */
  leave(call: Call, key: unknown): void {
    if (!this.running.delete(call)) return;
    this.free(key);
    const { first } = this.ready;
    if (!first) return;
    this.ready.remove(first);
    this.waiting--;
    this.running.add(first.call);
    this.ready.moved();
    this.keys.get(first.key)?.behind?.moved();
    first.wake();
  }

  // A method of its own, so that the line's closure cannot see the first call that waits in it.
  private lineBehind(taken: { head: Call }, key: unknown): Line {
    return new Line(`the key ${show(key)}`, () => (this.running.has(taken.head) ? taken.head : undefined));
  }

  private free(key: unknown): void {
    const taken = this.keys.get(key);
    const next = taken?.behind?.first;
    if (!next) return void this.keys.delete(key);
    taken.behind!.remove(next);
    taken.head = next.call;
    this.ready.add(next);
  }
}
