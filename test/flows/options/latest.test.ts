import { type MessageContext, retry } from 'tsyringe-event-aggregator';
import { turn, until } from '../../support/async.js';
import { Ping, setUp } from '../../support/bus.js';
import { dropped, expectCollected } from '../../support/gc.js';
import { ASYNC_VERBS, byKey, byVerb, elapse, manual, withFakeTimers } from '../verbs.js';

describe.each(ASYNC_VERBS)('by %s', (verb) => {
  withFakeTimers();

  function searching(options?: object, busOptions?: object) {
    const [kit, calls] = [byVerb(verb, busOptions), manual()];
    const subscription = kit.listen(calls.handler, { latest: true, ...options });
    const sendAll = async (keys: string) => {
      for (const [n, key] of [...keys].entries()) await (kit.sendAtOnce(n, key), turn());
    };
    /** What the senders of so many superseded calls are told. */
    const superseded = (count: number) =>
      Array(verb === 'request' ? count : 0).fill(expect.objectContaining({ name: 'AbortError' }));
    return { ...kit, ...calls, subscription, sendAll, superseded };
  }

  test('the next call aborts the running one, which fails a request alone', async () => {
    const { sendAll, signalOf, fail, finish, errors, superseded, settled } = searching();
    await sendAll('aa');
    expect([signalOf(0).aborted, signalOf(1).aborted]).toEqual([true, false]);
    await fail(0, signalOf(0).reason);
    await finish(1);
    await settled();
    expect(errors()).toEqual(superseded(1));
  });

  test("a handler that passes its signal to Node's own functions has not failed", async () => {
    const { sendAll, signalOf, fail, errors, superseded } = searching();
    await sendAll('aa');
    await fail(
      0,
      Object.assign(new Error('The operation was aborted'), { name: 'AbortError', cause: signalOf(0).reason }),
    );
    expect(errors()).toEqual(superseded(1));
  });

  test('another error of a superseded call is still reported', async () => {
    const { sendAll, fail, errors, superseded } = searching();
    await sendAll('aa');
    await fail(0, 'boom');
    expect(errors()).toEqual([...superseded(1), 'boom']);
  });

  test('a call that has ended is left alone', async () => {
    const { sendAll, sendAtOnce, signalOf, finish } = searching();
    await sendAll('a');
    await finish(0);
    await (sendAtOnce(1), turn());
    expect(signalOf(0).aborted).toBe(false);
  });

  test('the end of a superseded call does not hide its successor from the next', async () => {
    const { sendAll, sendAtOnce, signalOf, finish } = searching();
    await sendAll('aa');
    await finish(0);
    await (sendAtOnce(2), turn());
    expect(signalOf(1).aborted).toBe(true);
  });

  test('with a key, a call supersedes only its own key, and waits for the one that it aborted', async () => {
    const { sendAll, signalOf, started, finish } = searching({ key: byKey });
    await sendAll('aba');
    expect([started, signalOf(0).aborted, signalOf(1).aborted]).toEqual([[0, 1], true, false]);
    await finish(0);
    expect(started).toEqual([0, 1, 2]);
  });

  test('a call that is superseded in the mailbox never starts, and leaves its place', async () => {
    const { sendAll, started, finish, errors, superseded, settled } = searching({ concurrency: 1 }, { queueLimit: 1 });
    await sendAll('aaaaaa');
    await finish(0);
    await finish(5);
    await settled();
    expect([started, errors()]).toEqual([[0, 5], superseded(5)]);
  });

  test('a superseded call is not retried, running or waiting', async () => {
    const { sendAll, sendAtOnce, signalOf, started, fail } = searching({ use: [retry()] });
    await sendAll('aa');
    await fail(0, signalOf(0).reason);
    await fail(1, 'busy');
    sendAtOnce(2);
    await elapse(60_000);
    expect(started).toEqual([0, 1, 2]);
  });
});

test('a superseded request rejects at once, and never gets the stale reply', async () => {
  const { listen, send, errors, replies } = byVerb('request');
  const { handler, finish } = manual();
  listen(handler, { latest: true });
  send(0);
  send(1);
  await turn();
  expect(errors()).toHaveLength(1);
  await finish(1);
  await finish(0);
  expect(replies).toEqual([1]);
});

test('requestSync is answered, since no call is left running', async () => {
  const { listen, send, replies } = byVerb('requestSync');
  listen(({ n }) => n, { latest: true });
  send(1);
  send(2);
  await turn();
  expect(replies).toEqual([1, 2]);
});

test("other subscribers' signals, and a message that the filter declines, are no part of it", () => {
  const { bus } = setUp();
  const [latest, plain] = [manual(), manual()];
  bus.subscribe(Ping, latest.handler, { latest: true, filter: ({ n }) => n !== 2 });
  bus.subscribe(Ping, plain.handler);
  [0, 1, 2].forEach((n) => bus.publish(new Ping(n)));
  expect([latest.signalOf(0), latest.signalOf(1), plain.signalOf(0)].map(({ aborted }) => aborted)).toEqual([
    true,
    false,
    false,
  ]);
});

test('a call that a schedule skips supersedes none', () => {
  const { bus } = setUp();
  const { handler, signalOf } = manual();
  bus.subscribe(Ping, handler, { latest: true, schedule: ({ message, run, skip }) => (message.n ? skip() : run()) });
  [0, 1].forEach((n) => bus.publish(new Ping(n)));
  expect(signalOf(0).aborted).toBe(false);
});

test('with debounceMs, the next burst aborts the running call as it begins', async () => {
  const { bus } = setUp();
  const { handler, signalOf, started } = manual();
  bus.subscribe(Ping, handler, { latest: true, debounceMs: 1 });
  [0, 1].forEach((n) => bus.publish(new Ping(n)));
  await until(() => started.length);
  bus.publish(new Ping(2));
  expect(signalOf(1).aborted).toBe(true);
  await until(() => started.length > 1);
  expect(started).toEqual([1, 2]);
});

test('being superseded does not count towards evictAfter', async () => {
  const { bus } = setUp();
  const wait = (_: Ping, { signal }: MessageContext) =>
    new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
  const subscription = bus.subscribe(Ping, wait, { latest: true, evictAfter: 1 });
  for (const n of [0, 1, 2]) await (bus.publish(new Ping(n)), turn());
  expect(subscription.active).toBe(true);
});

test('keeps no message once its call has ended', async () => {
  const { bus } = setUp();
  bus.subscribe(Ping, async () => {}, { latest: true, key: ({ n }) => n });
  const message = dropped(() => new Ping());
  await bus.publishAsync(message.deref()!);
  await expectCollected(message);
});
