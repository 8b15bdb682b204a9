import { type Call, enter, type Step } from '../delivery/call.js';
import { notAtOnce } from '../delivery/request.js';
import { fullError } from '../messages/errors.js';
import { ensure } from '../util/values.js';
import { keyOf } from './key.js';
import { Mailbox } from './mailbox-lines.js';
import { unsettledOf } from './one-attempt.js';
import { isWanted, waitThen } from './waiting.js';
import type { Wrapper } from './wrapper.js';

/** The calls that found no room. Their failures are no fault of their handlers. */
export const refused = new WeakSet<Call>();

/** For each handler, the mailbox of each of its owners. One serves all of a method's decorators, channels and buses. */
const mailboxes = new WeakMap<object, WeakMap<object, Mailbox>>();

/** The `concurrency` and `key` options of a handler. */
export const withMailbox: Wrapper = (next, options) => {
  const { concurrency = Infinity, stack = options } = options;
  if (!options.concurrency && !options.key) return next;
  let mailbox: Mailbox | undefined;

  return (call, subscriber) => {
    const key = keyOf(call, subscriber, options);
    const box = (mailbox ??= ensure(
      ensure(mailboxes, stack, () => new WeakMap()),
      subscriber.identity ?? stack,
      () => new Mailbox(concurrency),
    ));
    const leave = (): void => box.leave(call, key);
    const run: Step = () => {
      // A call that timed out keeps its place until it settles.
      call.onEnd(() => void (unsettledOf.get(call)?.then(leave) ?? leave()));
      return next(call, subscriber);
    };
    if (box.tryEnter(call, key)) return run(call, subscriber);

    const { queueLimit } = call.scope.settings;
    const atOnce = call.delivery.verb === 'requestSync';
    if (atOnce || box.waiting >= queueLimit) {
      refused.add(call);
      throw atOnce
        ? notAtOnce(call.message, `${call.name} is busy`)
        : fullError(`The mailbox of ${call.name}`, queueLimit, call.message);
    }
    return waitThen(
      call,
      (wake) => call.onAbort(box.wait(call, key, wake)),
      () => {
        if (isWanted(call)) return enter(call, run, subscriber);
        call.decline();
        leave();
      },
    );
  };
};
