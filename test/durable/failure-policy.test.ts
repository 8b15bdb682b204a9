import { HandlerFailed } from 'tsyringe-event-aggregator';
import { DeadLettered, RetryLater } from 'tsyringe-event-aggregator/durable';
import { testOutbox } from 'tsyringe-event-aggregator/testing';
import { thrown } from '../support/async.js';
import { heard, rootOf } from '../support/bus.js';
import { byKey, deadLettersOf, Paid, Placed, publishAll, range, storeOf } from './app.js';
import { afterTest } from './databases.js';
import { describeEachStoreAndMemory } from './memory.js';

const HOUR = 3_600_000;

const fail = (error: unknown = new Error('Declined')) => {
  throw error;
};

describeEachStoreAndMemory((newDatabase) => {
  async function service(options?: object) {
    const database = await newDatabase();
    const store = storeOf(database);
    async function start(more?: object) {
      const { bus } = rootOf();
      const failures = heard(bus, HandlerFailed);
      const outbox = await testOutbox(bus, { store, ...more });
      afterTest(() => outbox.close());
      return { bus, outbox, failures, database, start };
    }
    return start(options);
  }

  test('an error that retryWhen declines makes a dead letter at once, and others are retried', async () => {
    const app = await service();
    const retryWhen = (error: any) => error.status >= 500;
    const call = ({ n }: Placed) => fail(Object.assign(new Error(`HTTP ${n}`), { status: n }));
    app.outbox.subscribe(Placed, call, { name: 'h', retryWhen, maxAttempts: 3, ...byKey });
    await publishAll(app, [new Placed(404), new Placed(503)]);
    await app.outbox.advance(HOUR);
    expect(await deadLettersOf(app.outbox)).toMatchObject([
      { error: 'HTTP 404', attempts: 1 },
      { error: 'HTTP 503', attempts: 3 },
    ]);
    expect(app.failures.map(({ attempt }) => attempt)).toEqual([1, 1, 2, 3]);
  });

  test.each([
    ['throws', () => fail(new Error('Oops')), /retryWhen of 'h' threw/],
    ['gives a promise', () => Promise.reject(new Error('Oops')), /retryWhen of 'h' returned a promise/],
  ])('a retryWhen that %s is reported, and the event is retried', async (_, retryWhen: any, text) => {
    const { bus, outbox, failures } = await service();
    outbox.subscribe(Placed, (_, { attempt }) => attempt === 1 && fail(), { name: 'h', retryWhen });
    bus.publish(new Placed());
    await outbox.advance(HOUR);
    expect(failures.map(({ error }: any) => error.message)).toEqual(['Declined', expect.stringMatching(text)]);
    expect(await outbox.status()).toMatchObject([{ handler: 'h', waiting: 0, dead: 0 }]);
  });

  test.each([false, true])(
    'RetryLater puts an event off, keeps its key, uses no attempt and is no failure (transactional: %s)',
    async (transactional) => {
      const app = await service();
      const calls: number[][] = [];
      const call = ({ n }: Placed, { attempt }: any) => {
        if (calls.push([n, attempt]) < 3) throw new RetryLater(HOUR);
      };
      app.outbox.subscribe(Placed, call, {
        name: 'h',
        maxAttempts: 1,
        retryWhen: () => false,
        transactional,
        ...byKey,
      });
      await publishAll(app, [new Placed(1), new Placed(2)]);
      await app.outbox.advance(HOUR / 2);
      expect(calls).toHaveLength(1);
      await app.outbox.advance(2 * HOUR);
      expect([calls.join(' '), app.failures]).toEqual(['1,1 1,1 1,1 2,1', []]);
    },
  );

  test('RetryLater counts from a command that the handler awaits, and through middleware that wraps errors', async () => {
    const { bus, outbox, failures } = await service();
    bus.use({
      deliver: ({ handler }, next) =>
        handler !== 'h' ? next() : (async () => next())().catch((cause) => fail(new Error('Wrapped', { cause }))),
    });
    let calls = 0;
    bus.subscribe(Paid, () => void (++calls === 1 && fail(new RetryLater(1000))));
    outbox.subscribe(Placed, () => bus.publishAsync(new Paid()), { name: 'h', maxAttempts: 1 });
    bus.publish(new Placed());
    await outbox.advance(HOUR);
    expect([calls, failures]).toEqual([2, []]);
  });

  test('events that fail together are not retried together', async () => {
    const app = await service();
    let retries = 0;
    app.outbox.subscribe(Placed, (_, { attempt }) => (attempt === 1 ? fail() : retries++), {
      name: 'h',
      backoffMs: 100 * HOUR,
    });
    await publishAll(
      app,
      range(20).map((n) => new Placed(n)),
    );
    const seen = new Set<number>();
    while (retries < 20) seen.add((await app.outbox.advance(HOUR), retries));
    expect(seen.size).toBeGreaterThan(2);
  });

  test('a dead letter publishes a DeadLettered, in the flow of its event', async () => {
    const { bus, outbox } = await service();
    const letters: any[] = [];
    outbox.subscribe(Placed, () => fail(new Error('Declined\0', { cause: 'No funds' })), { name: 'pay', ...byKey });
    outbox.subscribe(Placed, () => {}, { name: 'mail' });
    outbox.subscribe(DeadLettered, (letter, { metadata }) => letters.push(letter, metadata), { name: 'undo' });
    const ordinary = heard(bus, DeadLettered);
    bus.publish(new Placed(1, 'order "1"'), { id: 'e\n1', metadata: { correlationId: 'flow', tenant: 't' } });
    await outbox.advance(HOUR);
    const letter = new DeadLettered('pay', 'e\n1', 'test.placed', 'order "1"', 'Declined\0\nCaused by: No funds', 5);
    expect(letters).toEqual([letter, { correlationId: 'flow', tenant: 't', causationId: 'e\n1' }]);
    expect(ordinary).toEqual([letter]);
  });

  test('an event that cannot be read publishes a DeadLettered too', async () => {
    const sender = await service({ consume: false });
    sender.outbox.subscribe(Placed, () => {}, { name: 'h' });
    await sender.bus.publishAsync(new Placed(), { id: 'e' });
    await sender.database.sql("update outbox_events set payload = 'half a {'");
    const { bus, outbox } = await sender.start();
    const letters = heard(bus, DeadLettered);
    outbox.subscribe(Placed, () => {}, { name: 'h' });
    await outbox.drain();
    expect(letters).toEqual([new DeadLettered('h', 'e', 'test.placed', undefined, expect.stringMatching(/JSON/), 1)]);
  });

  test('a DeadLettered is stored with its letter, so it outlives the process', async () => {
    const first = await service();
    const undo = { name: 'undo' };
    first.outbox.subscribe(DeadLettered, () => {}, undo);
    let closed: Promise<void> | undefined;
    first.outbox.subscribe(Placed, () => ((closed = first.outbox.close()), fail()), { name: 'pay', maxAttempts: 1 });
    const failed = first.bus.waitFor(HandlerFailed);
    first.bus.publish(new Placed(), { id: 'e' });
    await failed;
    await closed;
    const { outbox } = await first.start();
    const ids: string[] = [];
    outbox.subscribe(DeadLettered, ({ id }) => ids.push(id), undo);
    await outbox.drain();
    expect(ids).toEqual(['e']);
  });

  test('the death of a DeadLettered publishes none', async () => {
    const { bus, outbox } = await service();
    outbox.subscribe([Placed, DeadLettered], () => fail(), { name: 'h', maxAttempts: 1 });
    bus.publish(new Placed());
    await outbox.drain();
    expect((await deadLettersOf(outbox)).map(({ type }) => type)).toEqual(['test.placed', 'outbox.dead-lettered']);
  });

  test('dead letters have their key, attempts and time, and can be filtered and read newest first', async () => {
    const app = await service();
    const started = Date.now();
    app.outbox.subscribe(Placed, () => fail(), { name: 'a', maxAttempts: 2, backoffMs: 0, ...byKey });
    app.outbox.subscribe(Paid, () => fail(), { name: 'b', maxAttempts: 1 });
    await app.bus.publishAsync(new Paid(), { id: '7' });
    await app.outbox.drain();
    await app.outbox.transaction(() => range(105).forEach((n) => app.bus.publish(new Placed(n), { id: String(n) })));
    await app.outbox.drain();
    const read = async (filter: object) => {
      const letters = [];
      for await (const letter of app.outbox.deadLetters(filter)) letters.push(letter);
      return letters;
    };
    expect((await read({ handler: 'a', newestFirst: true })).map(({ id }) => 104 - Number(id))).toEqual(range(105));
    const [paid, placed] = await read({ id: '7' });
    expect([paid, placed]).toMatchObject([
      { handler: 'b', attempts: 1 },
      { handler: 'a', key: 'a', attempts: 2 },
    ]);
    expect(paid.key).toBeUndefined();
    expect(Math.abs(placed.diedAt.getTime() - started)).toBeLessThan(60_000);
    await expect(read({ newest: true })).rejects.toThrow(/newest/);
  });
});

test.each([-1, NaN, Infinity, '5', undefined])('RetryLater refuses a delay of %s', (delayMs: any) => {
  expect(thrown(() => new RetryLater(delayMs)).message).toMatch(/^RetryLater got .*: pass the milliseconds to wait/);
});
