import { QueueFullError, retry, Subscribe, TimeoutError } from 'tsyringe-event-aggregator';
import { deferred, thrown, turn, until } from '../../support/async.js';
import { Ask, fail, Ping, Pong, setUp } from '../../support/bus.js';
import { dropped, expectCollected } from '../../support/gc.js';
import { ASYNC_VERBS, byKey, byVerb, elapse, type Job, manual, VERBS, withFakeTimers } from '../verbs.js';

describe.each(ASYNC_VERBS)('by %s', (verb) => {
  withFakeTimers();

  function keyed(options?: object, busOptions?: object) {
    const [kit, calls] = [byVerb(verb, busOptions), manual()];
    const subscription = kit.listen(calls.handler, { key: byKey, ...options });
    /** Sends one job for each letter, numbered from 0. */
    const sendAll = (keys: string) => ([...keys].forEach((key, n) => kit.sendAtOnce(n, key)), turn());
    return { ...kit, ...calls, subscription, sendAll };
  }

  test('calls of one key run one at a time, in order, and other keys do not wait', async () => {
    const { sendAll, started, finish } = keyed();
    await sendAll('aabac');
    expect(started).toEqual([0, 2, 4]);
    await finish(2);
    expect(started).toEqual([0, 2, 4]);
    await finish(0);
    expect(started).toEqual([0, 2, 4, 1]);
    await finish(1);
    expect(started).toEqual([0, 2, 4, 1, 3]);
  });

  test('concurrency limits all keys together, and a call that waits for its key takes no place', async () => {
    const { sendAll, started, finish } = keyed({ concurrency: 2 });
    await sendAll('aabc');
    expect(started).toEqual([0, 2]);
    await finish(2);
    expect(started).toEqual([0, 2, 3]);
    await finish(0);
    expect(started).toEqual([0, 2, 3, 1]);
  });

  test('a key whose first call waits for a place keeps its order', async () => {
    const { sendAll, started, finish } = keyed({ concurrency: 2 });
    await sendAll('abcc');
    await finish(0);
    await finish(1);
    expect(started).toEqual([0, 1, 2]);
    await finish(2);
    expect(started).toEqual([0, 1, 2, 3]);
  });

  test('a failure is reported once, and frees the key', async () => {
    const { sendAll, started, fail, errors } = keyed();
    await sendAll('aa');
    await fail(0, 'boom');
    expect([started, errors()]).toEqual([[0, 1], ['boom']]);
  });

  test('a call keeps its key while it waits to be retried', async () => {
    const { sendAll, started, fail, finish } = keyed({ use: [retry({ backoffMs: 10 })] });
    await sendAll('aa');
    await fail(0, 'boom');
    expect(started).toEqual([0]);
    await elapse(100);
    expect(started).toEqual([0, 0]);
    await finish(0);
    expect(started).toEqual([0, 0, 1]);
  });

  test('a call that timed out keeps its key until it settles', async () => {
    const { sendAll, started, finish, errors } = keyed({ timeoutMs: 10 });
    await sendAll('aa');
    await elapse(50);
    expect([started, errors()]).toEqual([[0], [expect.any(TimeoutError)]]);
    await finish(0);
    expect(started).toEqual([0, 1]);
  });

  test('calls that wait for a key count towards the limit of the mailbox, until they start', async () => {
    const { sendAtOnce, sendAll, started, finish, errors } = keyed({}, { queueLimit: 2 });
    await sendAll('ababa');
    expect(errors()).toEqual([expect.any(QueueFullError)]);
    await finish(0);
    sendAtOnce(5, 'a');
    await finish(2);
    expect([started, errors().length]).toEqual([[0, 1, 2, 5], 1]);
  });

  test('waiting calls end with the subscription', async () => {
    const { sendAll, started, finish, subscription, settled } = keyed();
    await sendAll('aa');
    subscription.unsubscribe();
    await finish(0);
    await settled();
    expect(started).toEqual([0]);
  });
});

describe.each(VERBS)('by %s', (verb) => {
  test('a key that was busy is free again, and key gets the message and the context', async () => {
    const { listen, send, log, settled } = byVerb(verb);
    listen(({ n }) => void log.push(n), { key: ({ n }: Job, { id }: any) => (log.push([n, id]), 0) });
    send(1, 0, { id: 'x' });
    send(2, 0, { id: 'y' });
    await settled();
    expect(log).toEqual([[1, 'x'], 1, [2, 'y'], 2]);
  });

  test.each([[{}], [undefined], [null], [true], [Promise.resolve('a')]])(
    'a key that returns %p fails that call alone, and the error names the fix',
    async (key) => {
      const { listen, send, log, errors, settled } = byVerb(verb);
      listen(({ n }) => void log.push(n), { key: byKey, name: 'Ledger.post' });
      send(1, key);
      send(2, 'a');
      await settled();
      expect([log, errors()]).toEqual([[2], [expect.any(TypeError)]]);
      expect(errors()[0].message).toMatch(/key.*Ledger\.post.*string or a number/);
    },
  );

  test('a key that throws fails that call, with an error that says that it was the key', async () => {
    const { listen, send, log, errors, settled } = byVerb(verb);
    const cause = new Error('no customer');
    listen(() => void log.push('ran'), { key: fail(cause), name: 'Ledger.post' });
    send();
    await settled();
    expect([log, errors().length, errors()[0].cause]).toEqual([[], 1, cause]);
    expect(errors()[0].message).toMatch(/key.*Ledger\.post.*no customer.*string or a number/);
  });
});

test('a key that is no function is refused', () => {
  const { bus } = setUp();
  expect(() => bus.subscribe(Ping, () => {}, { key: 'id' as any })).toThrow(/key.*function/);
});

test('a sender that gives up leaves the line, and the rest keep their order', async () => {
  const { listen, send } = byVerb('request');
  const { handler, started, finish } = manual();
  const controller = new AbortController();
  listen(handler, { key: byKey });
  send(0, 'a');
  send(1, 'a', { signal: controller.signal });
  send(2, 'a');
  controller.abort();
  await turn();
  expect(started).toEqual([0]);
  await finish(0);
  expect(started).toEqual([0, 2]);
});

test('a sender that gives up while it waits for a place hands its key on, and frees its room', async () => {
  const { listen, send, errors } = byVerb('request', { queueLimit: 2 });
  const { handler, started, finish } = manual();
  const controller = new AbortController();
  listen(handler, { key: byKey, concurrency: 1 });
  send(0, 'a');
  send(1, 'b', { signal: controller.signal });
  send(2, 'b');
  controller.abort('enough');
  send(3, 'c');
  for (const n of [0, 2]) await finish(n);
  expect([started, errors()]).toEqual([[0, 2, 3], ['enough']]);
});

test('a call that hangs keeps no message of the senders that gave up behind it', async () => {
  const { bus } = setUp();
  const gate = deferred<number>();
  bus.handle(Ask, () => gate.promise, { key: () => 'a' });
  const first = bus.request(new Ask());
  const message = dropped(() => new Ask());
  await bus.request(message.deref()!, { timeoutMs: 1 }).catch(() => {});
  await expectCollected(message);
  gate.resolve(1);
  await first;
});

test.each(["the sender's handlerTimeoutMs", "the bus's middleware", "the handler's middleware"])(
  'a call that %s has given up on keeps its key until it settles',
  async (what) => {
    const { bus, listen, send, errors } = byVerb('publishAsync');
    const { handler, started, finish } = manual();
    const impatient = { deliver: (_: unknown, next: () => unknown) => Promise.race([next(), Promise.reject('late')]) };
    if (what.includes('bus')) bus.use(impatient);
    listen(handler, { key: byKey, use: what.includes("handler's") ? [impatient] : undefined });
    send(0, 'a', { handlerTimeoutMs: what.includes('sender') ? 1 : undefined });
    send(1, 'a');
    await until(() => errors().length);
    expect(started).toEqual([0]);
    await finish(0);
    expect(started).toEqual([0, 1]);
  },
);

test('requestSync of a busy key throws, and its handler does not run later', async () => {
  const { bus } = setUp();
  const { handler, started, finish } = manual();
  bus.handle(Ask, handler as any, { key: () => 'a' });
  void bus.request(new Ask(0));
  expect(thrown(() => bus.requestSync(new Ask(1)))).toBeInstanceOf(TypeError);
  await finish(0);
  expect(started).toEqual([0]);
});

test('a handler that publishes for its own key is called again once it has returned', async () => {
  const { bus, log } = setUp();
  const handler = ({ n }: Ping) => {
    if (n === 0) bus.publish(new Ping(1));
    log.push(n);
  };
  bus.subscribe(Ping, handler, { key: () => 'a' });
  bus.publish(new Ping(0));
  await bus.drain();
  expect(log).toEqual([0, 1]);
});

test('a long line of calls that return at once does not overflow the stack', async () => {
  const { bus, log, failures } = setUp();
  const gate = deferred();
  bus.subscribe(Ping, ({ n }) => (n ? void log.push(n) : gate.promise), { key: () => 'a' });
  for (let n = 0; n <= 20_000; n++) bus.publish(new Ping(n));
  gate.resolve();
  await bus.drain();
  expect([log.length, failures]).toEqual([20_000, []]);
});

describe('a method', () => {
  const key = ({ n }: Ping | Pong) => n % 10;
  class Listing {
    calls = manual();
    @Subscribe([Ping, Pong], { key })
    post(event: Ping | Pong, context: any) {
      return this.calls.handler(event, context);
    }
  }
  class Stacking {
    calls = manual();
    @Subscribe(Ping, { key })
    @Subscribe(Pong, { key })
    post(event: Ping | Pong, context: any) {
      return this.calls.handler(event, context);
    }
  }

  test.each([Listing, Stacking])(
    'has one line for a key across its classes, and each owner its own: %p',
    async (Type) => {
      const { bus } = setUp();
      const owners = [new Type(), new Type()];
      owners.forEach((owner) => bus.register(owner));
      [new Ping(1), new Pong(11), new Pong(2)].forEach((event) => bus.publish(event));
      await owners[0].calls.finish(1);
      expect(owners.map(({ calls }) => calls.started)).toEqual([
        [1, 2, 11],
        [1, 2],
      ]);
    },
  );
});

test('an idle key keeps neither its messages nor its owner', async () => {
  const { bus } = setUp();
  const owner = dropped(() => {
    const owner = { id: 'a' };
    bus.subscribe(Ping, async () => owner, { owner, key: () => owner.id });
    return owner;
  });
  const messages = [0, 1].map(() => dropped(() => new Ping()));
  messages.forEach((message) => bus.publish(message.deref()!));
  await bus.drain();
  await expectCollected(owner, ...messages);
});
