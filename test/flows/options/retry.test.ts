import { Handle, type MessageContext, retry, TimeoutError } from 'tsyringe-event-aggregator';
import { turn } from '../../support/async.js';
import { Ask, fail, Ping, setUp, silenceConsole } from '../../support/bus.js';
import { ASYNC_VERBS, byVerb, elapse, manual, withFakeTimers } from '../verbs.js';

withFakeTimers();

/** A handler that notes when each attempt ran, and fails all before the given one. */
function flaky(goodAttempt = Infinity) {
  const [start, attempts, times] = [Date.now(), [] as unknown[], [] as number[]];
  function handler(_: unknown, { attempt }: MessageContext) {
    attempts.push(attempt);
    times.push(Date.now() - start);
    if (attempts.length < goodAttempt) throw new Error(`attempt ${attempts.length}`);
    return 7;
  }
  return { handler, attempts, times };
}

describe.each(ASYNC_VERBS)('by %s', (verb) => {
  describe.each(['handler', 'bus'])('on the %s', (place) => {
    function retrying(handler: any, options?: Parameters<typeof retry>[0], more?: object) {
      const kit = byVerb(verb);
      if (place === 'bus') kit.bus.use(retry(options));
      const subscription = kit.listen(handler, { use: place === 'bus' ? undefined : [retry(options)], ...more });
      kit.send();
      return { ...kit, subscription };
    }

    test('makes three attempts, and reports the last error alone', async () => {
      const { handler, attempts } = flaky();
      const { errors } = retrying(handler);
      await elapse(60_000);
      expect([attempts, errors()]).toEqual([[1, 2, 3], [new Error('attempt 3')]]);
    });

    test('stops at the first success, and gives its reply', async () => {
      const { handler, attempts } = flaky(2);
      const { errors, replies } = retrying(async (job: any, context: any) => handler(job, context));
      await elapse(60_000);
      const expected = { request: [7], collect: [[7]], publishAsync: [undefined] }[verb as string] ?? [];
      expect([attempts, errors(), replies]).toEqual([[1, 2], [], expected]);
    });

    test('stops at an error that `when` declines', async () => {
      const { handler, attempts } = flaky();
      const { errors } = retrying(handler, { maxAttempts: 9, when: (error: any) => error.message !== 'attempt 2' });
      await elapse(60_000);
      expect([attempts, errors()]).toEqual([[1, 2], [new Error('attempt 2')]]);
    });

    test('calls no handler whose subscription has ended', async () => {
      const { handler, attempts } = flaky();
      const { subscription, settled } = retrying(handler);
      await turn();
      subscription.unsubscribe();
      await elapse(60_000);
      await settled();
      expect(attempts).toEqual([1]);
    });

    test('leaves no timer when the bus is disposed', async () => {
      const { handler, attempts } = flaky();
      const { bus } = retrying(handler);
      await turn();
      expect(jest.getTimerCount()).toBe(1);
      silenceConsole();
      bus.dispose();
      await turn();
      expect([attempts, jest.getTimerCount()]).toEqual([[1], 0]);
    });

    test('gives each attempt the whole time-out and a fresh signal', async () => {
      const signals: AbortSignal[] = [];
      const aborted: boolean[] = [];
      const hang = (_: unknown, { signal }: MessageContext) =>
        new Promise((_, reject) => {
          signals.push(signal);
          aborted.push(signal.aborted);
          signal.addEventListener('abort', () => reject(signal.reason));
        });
      const { errors } = retrying(hang, {}, { timeoutMs: 50 });
      await elapse(60_000);
      expect([aborted, new Set(signals).size, errors()]).toEqual([
        [false, false, false],
        3,
        [expect.any(TimeoutError)],
      ]);
    });

    test('starts no attempt in a mailbox of one while one that timed out still runs', async () => {
      const { handler, started, finish } = manual();
      retrying(handler, { backoffMs: 1 }, { concurrency: 1, timeoutMs: 10 });
      await elapse(1000);
      expect(started).toEqual([0]);
      await finish(0);
      await elapse(5);
      expect(started).toEqual([0, 0]);
    });
  });
});

describe('the waits', () => {
  async function waitsOf(options?: Parameters<typeof retry>[0]) {
    const { bus } = setUp();
    const { handler, times } = flaky();
    bus.subscribe(Ping, handler, { use: [retry(options)] });
    bus.publish(new Ping());
    await elapse(100_000);
    return times.slice(1).map((time, at) => time - times[at]);
  }

  test.each([
    [undefined, [100, 400]],
    [{ maxAttempts: 4, backoffMs: 1000 }, [1000, 4000, 16_000]],
    [{ maxAttempts: 1 }, []],
  ])('of %j are about %j, and differ by chance', async (options, expected) => {
    const random = jest.spyOn(Math, 'random').mockReturnValue(0);
    const low = await waitsOf(options);
    random.mockReturnValue(0.999);
    const high = await waitsOf(options);
    expect([low.length, high.length]).toEqual([expected.length, expected.length]);
    expected.forEach((wait, at) => {
      expect(low[at]).not.toBe(high[at]);
      expect(Math.min(low[at], high[at])).toBeGreaterThanOrEqual(wait / 2);
      expect(Math.max(low[at], high[at])).toBeLessThanOrEqual(wait * 1.5);
    });
  });

  test('do not wrap around when they outgrow a timer', async () => {
    const { bus } = setUp();
    const { handler, attempts } = flaky();
    bus.subscribe(Ping, handler, { use: [retry({ backoffMs: 2 ** 30, maxAttempts: 4 })] });
    bus.publish(new Ping());
    await elapse(2 ** 30 * 1.6);
    expect(attempts).toEqual([1, 2]);
  });
});

describe.each(['publishAsync', 'request', 'collect'] as const)('by %s', (verb) => {
  test("stops when the sender's signal aborts", async () => {
    const { listen, send, errors, settled } = byVerb(verb);
    const { handler, attempts } = flaky();
    const controller = new AbortController();
    listen(handler, { use: [retry()] });
    send(0, 0, { signal: controller.signal });
    await turn();
    controller.abort('enough');
    await settled();
    expect([attempts, errors()[0], jest.getTimerCount()]).toEqual([[1], 'enough', 0]);
  });
});

test('requestSync gets the reply of a first attempt that succeeds', () => {
  const { bus } = setUp();
  bus.use(retry());
  bus.handle(Ask, () => 7);
  expect(bus.requestSync(new Ask())).toBe(7);
});

test('requestSync cannot wait, so its attempts follow each other at once', () => {
  const { listen, send, errors } = byVerb('requestSync');
  const { handler, attempts } = flaky();
  listen(handler, { use: [retry()] });
  send();
  expect([attempts, errors(), jest.getTimerCount()]).toEqual([[1, 2, 3], [new Error('attempt 3')], 0]);
});

test("each attempt has a new context with the send's id, and the last one's stays as it was", () => {
  const { bus } = setUp();
  const contexts: { id?: string; attempt?: number }[] = [];
  bus.handle(Ask, (_, context) => (contexts.push(context) < 2 ? fail('x')() : 7), { use: [retry()] });
  expect(bus.requestSync(new Ask(), { id: 'one' })).toBe(7);
  expect(contexts.map(({ id, attempt }) => `${id} ${attempt}`)).toEqual(['one 1', 'one 2']);
});

test('only the handler that failed is called again, and a kept context keeps its attempt', async () => {
  const { bus, log, logs } = setUp();
  const contexts: MessageContext[] = [];
  const { handler } = flaky(3);
  bus.use(retry());
  bus.subscribe(Ping, logs('once'));
  bus.subscribe(Ping, (event, context) => (contexts.push(context), handler(event, context)));
  bus.publish(new Ping(), { id: 'x' });
  await elapse(60_000);
  expect([log, contexts.map(({ id, attempt }) => `${id}${attempt}`)]).toEqual([['once'], ['x1', 'x2', 'x3']]);
});

test('all attempts are one failure for evictAfter', async () => {
  const { bus } = setUp();
  const subscription = bus.subscribe(Ping, flaky().handler, { use: [retry()], evictAfter: 2 });
  bus.publish(new Ping());
  await elapse(60_000);
  expect(subscription.active).toBe(true);
  bus.publish(new Ping());
  await elapse(60_000);
  expect(subscription.active).toBe(false);
});

test('the one call of `once` is retried', async () => {
  const { bus } = setUp();
  const { handler, attempts } = flaky(2);
  bus.subscribe(Ping, handler, { use: [retry()], once: true });
  bus.publish(new Ping());
  await elapse(60_000);
  expect(attempts).toEqual([1, 2]);
});

test('an owner that is disposed between attempts is not called again, and the sender gets an error', async () => {
  const { bus } = setUp();
  const { handler, attempts } = flaky();
  class Rates {
    @Handle(Ask, { use: [retry()] })
    fetch(command: Ask, context: MessageContext) {
      return handler(command, context);
    }
    dispose() {}
  }
  const rates = new Rates();
  bus.register(rates);
  const outcome = bus.request(new Ask()).catch(() => 'rejected');
  await turn();
  rates.dispose();
  await elapse(60_000);
  expect([attempts, await outcome]).toEqual([[1], 'rejected']);
});

test.each([
  [{ maxAttempts: 0 }, /maxAttempts.*1/],
  [{ maxAttempts: 1.5 }, /maxAttempts/],
  [{ backoffMs: -1 }, /backoffMs/],
  [{ backoffMs: NaN }, /backoffMs/],
  [{ when: true }, /when.*function/],
  [{ retries: 2 }, /retries/],
])('refuses %j', (options, text) => expect(() => retry(options as any)).toThrow(text));

test.each([[[retry]], [retry()]])('a `use` of %p is refused', (use) => {
  expect(() => setUp().bus.subscribe(Ping, () => {}, { use: use as any })).toThrow(TypeError);
});
