import { type Call, enter, type Step } from '../delivery/call.js';
import { notAtOnce } from '../delivery/request.js';
import { fullError } from '../messages/errors.js';
import { findOwner } from '../subscriptions/owners.js';
import { Fifo } from '../util/fifo.js';
import { ensure } from '../util/values.js';
import { keyOf } from './key.js';
import { waitThen } from './waiting.js';
import type { Wrapper } from './wrapper.js';

/** A call that waits. `admit` says whether it took the place. */
interface Ticket {
  readonly key: unknown;
  admit(): boolean;
}

/** Lets a few calls run at once, and one of each key. */
class Mailbox {
  waiting = 0;
  private active = 0;
  /** The calls that lack only a place. */
  private readonly ready = new Fifo<Ticket>();
  /** Has each key that is running or ready, with the calls behind that one. */
  private readonly keys = new Map<unknown, Fifo<Ticket> | undefined>();

  constructor(private readonly limit: number) {}

  /** Takes a place, if the call may start at once. */
  tryEnter(key: unknown): boolean {
    if (this.active >= this.limit || this.keys.has(key)) return false;
    if (key !== undefined) this.keys.set(key, undefined);
    this.active++;
    return true;
  }

  wait(ticket: Ticket): void {
    const { key } = ticket;
    this.waiting++;
    if (this.keys.has(key)) return ensure(this.keys, key, () => new Fifo())!.push(ticket);
    if (key !== undefined) this.keys.set(key, undefined);
    this.ready.push(ticket);
  }

  /** The place passes straight to the next in line, so that no newcomer can take it in between. */
  leave(key: unknown): void {
    for (;;) {
      const behind = this.keys.get(key);
      if (behind?.size) this.ready.push(behind.shift()!);
      else this.keys.delete(key);
      if (!this.ready.size) return void this.active--;
      const ticket = this.ready.shift()!;
      this.waiting--;
      if (ticket.admit()) return;
      key = ticket.key;
    }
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
    let admitted = false;
    return waitThen(
      call,
      (wake) => box.wait({ key, admit: () => (admitted = call.wanted) && (wake(), true) }),
      () => {
        if (!(call.declined = !call.wanted)) return enter(call, run, subscriber);
        if (admitted) box.leave(key);
      },
    );
  };
};
