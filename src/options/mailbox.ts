import { type Call, enter, type Step } from '../delivery/call.js';
import { notAtOnce } from '../delivery/request.js';
import { fullError } from '../messages/errors.js';
import { findOwner } from '../subscriptions/owners.js';
import { ensure } from '../util/values.js';
import { keyOf } from './key.js';
import { waitThen } from './waiting.js';
import type { Wrapper } from './wrapper.js';

/** A waiting call's place in a line, which it may leave from anywhere. A line is a ring, with one more ticket as its end. */
class Ticket {
  previous: Ticket = this;
  next: Ticket = this;
  line: Ticket | undefined = undefined;

  constructor(readonly wake?: () => void) {}

  moveTo(line?: Ticket): void {
    this.previous.next = this.next;
    this.next.previous = this.previous;
    // Its neighbours are forgotten, since a call that runs for long would keep every later one alive through them.
    this.previous = this.next = this;
    if (!(this.line = line)) return;
    this.previous = line.previous;
    this.next = line;
    line.previous = line.previous.next = this;
  }
}

/** Lets a few calls run at once, and one of each key. */
class Mailbox {
  waiting = 0;
  private active = 0;
  /** The calls that lack only a place. */
  private readonly ready = new Ticket();
  /** Has each key that is running or ready, with the calls behind that one. */
  private readonly keys = new Map<unknown, Ticket | undefined>();

  constructor(private readonly limit: number) {}

  /** Takes a place, if the call may start at once. */
  tryEnter(key: unknown): boolean {
    if (this.active >= this.limit || this.keys.has(key)) return false;
    if (key !== undefined) this.keys.set(key, undefined);
    this.active++;
    return true;
  }

  wait(ticket: Ticket, key: unknown): void {
    this.waiting++;
    if (this.keys.has(key)) return ticket.moveTo(ensure(this.keys, key, () => new Ticket()));
    if (key !== undefined) this.keys.set(key, undefined);
    ticket.moveTo(this.ready);
  }

  /** Takes a call out of its line, so that calls which nobody wants any more do not fill the mailbox. */
  cancel(ticket: Ticket, key: unknown): void {
    if (ticket.line === this.ready) this.free(key);
    this.remove(ticket);
  }

  /** The place passes straight to the next in line, so that no newcomer can take it in between. */
  leave(key: unknown): void {
    this.free(key);
    const { next } = this.ready;
    if (!next.wake) return void this.active--;
    this.remove(next);
    next.wake();
  }

  private free(key: unknown): void {
    const behind = this.keys.get(key)?.next;
    if (behind?.wake) behind.moveTo(this.ready);
    else this.keys.delete(key);
  }

  private remove(ticket: Ticket): void {
    this.waiting--;
    ticket.moveTo();
  }
}

/** For each handler, the mailbox of each of its owners. One serves all of a method's decorators, channels and buses. */
const mailboxes = new WeakMap<object, WeakMap<object, Mailbox>>();

/** The `concurrency` and `key` options of a handler. */
export const withMailbox: Wrapper = (next, options) => {
  const { concurrency = Infinity, stack = options } = options;
  if (!options.concurrency && !options.key) return next;
  let mailbox: Mailbox | undefined;

  const leave = ({ more: { key, unsettled } }: Call): void => {
    // A call that timed out keeps its place until it settles.
    if (unsettled) void unsettled.then(() => mailbox!.leave(key));
    else mailbox!.leave(key);
  };
  const run: Step = (call, subscriber) => {
    call.onEnd(leave);
    return next(call, subscriber);
  };

  return (call, subscriber) => {
    const key = keyOf(call, subscriber, options);
    const { owner } = subscriber;
    const box = (mailbox ??= ensure(
      ensure(mailboxes, stack, () => new WeakMap()),
      (owner && findOwner(owner)) ?? stack,
      () => new Mailbox(concurrency),
    ));
    if (box.tryEnter(key)) return run(call, subscriber);

    const { queueLimit } = call.scope.settings;
    const atOnce = call.delivery.verb === 'requestSync';
    if ((call.more.refused = atOnce || box.waiting >= queueLimit)) {
      throw atOnce
        ? notAtOnce(call.message, `${call.name} is busy`)
        : fullError(`The mailbox of ${call.name}`, queueLimit, call.message);
    }
    let cancelled = false;
    return waitThen(
      call,
      (wake) => {
        const ticket = new Ticket(wake);
        box.wait(ticket, key);
        call.onAbort(() => (cancelled = !!ticket.line) && box.cancel(ticket, key));
      },
      () => {
        if (!(call.declined = !call.wanted)) return enter(call, run, subscriber);
        if (!cancelled) box.leave(key);
      },
    );
  };
};
