import 'reflect-metadata';
import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { injectable, Lifecycle } from 'tsyringe';
import { ANY_CHANNEL, type MessageContext, registerEventAggregator } from 'tsyringe-event-aggregator';
import { Durable } from 'tsyringe-event-aggregator/durable';
import { correlate } from 'tsyringe-event-aggregator/node';
import { Message, RefusedInput } from 'tsyringe-event-aggregator/remote';
import { deferred, isPending, rejection, turn } from '../support/async.js';
import { fail, heard, never, scopeOf } from '../support/bus.js';
import {
  byKey,
  deadLettersOf,
  emptied,
  Paid,
  Placed,
  publishAll,
  range,
  replica,
  rowCount,
  SHORT_MS,
  sorted,
} from './app.js';
import { eventually, sql } from './databases.js';
import { describeEachStoreAndMemory } from './memory.js';

const boom = new Error('boom');
const aborted = ({ signal }: MessageContext) => new Promise((resolve) => signal.addEventListener('abort', resolve));

describeEachStoreAndMemory((newDatabase, _server, testOnSql) => {
  async function setUp(options?: Parameters<typeof replica>[1]) {
    const database = await newDatabase();
    const app = await replica(database, options);
    await database.sql('create table effects (n integer)');
    return {
      ...app,
      database,
      write: (n: number) => sql(app.outbox.current(), `insert into effects values (${n})`),
      effects: async () => (await database.sql('select n from effects order by n')).map(({ n }) => n),
    };
  }

  describe('delivery', () => {
    test('builds a listed class at its first row, and gives it a copy with the id, channel and metadata', async () => {
      const got: unknown[] = [];
      @injectable()
      class Mail {
        constructor() {
          got.push('built');
        }
        @Durable([Placed, Paid], { name: 'mail', channel: ANY_CHANNEL, filter: ({ n }) => n > 0 })
        confirm(event: Placed | Paid, { id, channel, metadata, attempt, source }: MessageContext) {
          got.push(event, { id, channel, metadata, attempt, source });
        }
      }
      const { bus, outbox } = await setUp({ subscribers: [Mail] });
      const spans: string[] = [];
      bus.use({ deliver: ({ handler }, next) => (spans.push(handler), next()) });
      await outbox.transaction(() => {
        bus.publish(new Placed(0));
        bus.publish(new Paid(1), { id: 'one', channel: 7, metadata: { user: 'ada' } });
        expect(got).toEqual([]);
      });
      await outbox.drain();
      expect(got).toStrictEqual([
        'built',
        new Paid(1),
        { id: 'one', channel: 7, metadata: { user: 'ada' }, attempt: 1, source: undefined },
      ]);
      expect(spans).toEqual(['mail']);
    });

    test('gives a ContainerScoped class a scope for each row, and stores one row for a send on a scope', async () => {
      const log: string[] = [];
      let made = 0;
      @injectable()
      class Projection {
        id = ++made;
        @Durable(Placed, { name: 'projection', ...byKey }) apply() {
          log.push(`apply ${this.id}`);
        }
        dispose() {
          log.push(`dispose ${this.id}`);
        }
      }
      const { container, outbox, errors } = await setUp();
      container.register(Projection, Projection, { lifecycle: Lifecycle.ContainerScoped });
      registerEventAggregator(container, { subscribers: [Projection] });
      const { bus } = scopeOf(container);
      await publishAll({ bus, outbox }, [new Placed(), new Placed()]);
      await outbox.drain();
      expect([log, errors()]).toEqual([['apply 1', 'dispose 1', 'apply 2', 'dispose 2'], []]);
    });

    test("carries a flow's ids, and nothing else of the sender's async context", async () => {
      const { bus, outbox, listen } = await setUp();
      const request = new AsyncLocalStorage<string>();
      const seen: unknown[] = [];
      bus.use(correlate());
      listen({}, () => (seen.push(request.getStore(), outbox.current()), bus.publish(new Paid())));
      listen({ name: 'next' }, (_, { metadata }) => seen.push(metadata), Paid);
      await outbox.drain();
      await request.run('request', () => outbox.transaction(() => bus.publish(new Placed(), { id: 'first' })));
      await outbox.drain();
      expect(seen).toEqual([undefined, undefined, { causationId: 'first', correlationId: 'first' }]);
    });

    test('one of three handlers fails twice, with one id, and the others run once', async () => {
      const { bus, listen, database, failures } = await setUp();
      const contexts: MessageContext[] = [];
      const calls = [
        listen({ name: 'a' }),
        listen({ name: 'b' }, (_, context) => contexts.push(context) < 3 && fail(boom)()),
        listen({ name: 'c' }),
      ];
      await bus.publishAsync(new Placed());
      await emptied(database);
      const { id } = contexts[0];
      expect(calls.map(({ length }) => length)).toEqual([1, 3, 1]);
      expect(contexts.map((each) => [each.id, each.attempt])).toEqual([1, 2, 3].map((attempt) => [id, attempt]));
      expect(failures).toMatchObject(range(2).map(() => ({ handler: 'b', error: boom, id, message: new Placed() })));
    });

    test('each wait is four times the last, give or take a quarter', async () => {
      const { bus, outbox, listen, database } = await setUp();
      const calls = listen({ backoffMs: 3_600_000 }, fail(boom));
      await bus.publishAsync(new Placed());
      const counts = [];
      for (const minutes of [0, 44, 32, 179, 122]) {
        await database.travel(minutes * 60_000);
        await outbox.drain();
        counts.push(calls.length);
      }
      expect(counts).toEqual([1, 1, 2, 2, 3]);
    });

    test.each([
      ['skips the method', () => 'skipped', /did not call 'h'/],
      ['hides its error', (_: unknown, next: any) => Promise.resolve(next()).catch(() => 'fine'), /boom/],
      ['does not wait for it', (_: unknown, next: any) => (void next().catch(() => {}), 'fine'), /boom/],
    ])('middleware that %s makes a failed attempt', async (_, deliver, text) => {
      const { bus, outbox, listen, database, errors } = await setUp();
      bus.use({ deliver });
      listen({ maxAttempts: 2 }, () => turn().then(fail(boom)));
      await bus.publishAsync(new Placed());
      await emptied(database);
      expect(errors()).toEqual([expect.stringMatching(text), expect.stringMatching(text)]);
      expect(await deadLettersOf(outbox)).toHaveLength(1);
    });

    test('runs at most `concurrency` calls at once, and replicas share the rest', async () => {
      const one = await setUp();
      const two = await replica(one.database);
      const gate = deferred();
      const calls = [one, two].map((app) => app.listen({ concurrency: 3 }, () => gate.promise));
      await publishAll(
        one,
        range(20).map((n) => new Placed(n)),
      );
      await eventually(() => calls.flat().length === 6);
      await sleep(100);
      expect(calls.map(({ length }) => length)).toEqual([3, 3]);
      gate.resolve();
      await one.outbox.drain();
      expect(sorted(calls.flat())).toEqual(range(20));
    });

    test('odd text and big integers come back equal, as data, id, key and error', async () => {
      const { bus, outbox, listen, database } = await setUp();
      const odd = `nul \0, lone \ud800, "quoted" \\u0000 $1 ? '); -- 😀`;
      const id = odd + 'x'.repeat(10_000);
      const got: unknown[] = [];
      listen(
        { key: () => id, dedupeMs: 1000, maxAttempts: 2 },
        (event, context) => (got.push(event.key, context.id), fail(new Error(odd))()),
      );
      await bus.publishAsync(new Placed(0, [odd, 2n ** 63n + 1n]), { id, metadata: { [odd]: odd } });
      await emptied(database);
      expect(got.slice(0, 2)).toEqual([[odd, 2n ** 63n + 1n], id]);
      expect(await deadLettersOf(outbox)).toMatchObject([{ id, error: odd }]);
      expect(await outbox.deleteDeadLetters({ id })).toBe(1);
    });

    test('leaves a row of a class that it does not know to a replica that does', async () => {
      @Message('test.gift-placed')
      class GiftPlaced extends Placed {}
      const old = await setUp();
      const sender = await replica(old.database, { consume: false, types: [GiftPlaced] });
      const calls = old.listen();
      sender.listen();
      await publishAll(sender, [new GiftPlaced(1), new Placed(2)]);
      await old.outbox.drain();
      expect([calls, await rowCount(old.database), old.errors()]).toEqual([[2], 1, []]);
      const newer = await replica(old.database, { types: [GiftPlaced] });
      const events: object[] = [];
      newer.listen({}, (event) => events.push(event));
      await newer.outbox.drain();
      expect(events).toStrictEqual([new GiftPlaced(1)]);
    });

    test('drain waits for what handlers send, and gives up at its limit', async () => {
      const { bus, outbox, listen } = await setUp({ pollMs: 600_000 });
      const calls = listen({}, ({ n }) => (n < 10 ? bus.publish(new Placed(n + 1)) : n > 10 && never()));
      bus.publish(new Placed(0));
      await outbox.drain();
      expect(calls).toEqual(range(11));
      bus.publish(new Placed(11));
      await eventually(() => calls.includes(11));
      expect((await rejection(outbox.drain({ timeoutMs: 50 }))).name).toBe('TimeoutError');
      expect(await rejection(outbox.drain({ signal: AbortSignal.abort(boom) }))).toBe(boom);
      await rejection(outbox.close({ timeoutMs: 1 }));
    });

    test('needs no poll for a commit, a retry or the next row of a key', async () => {
      const app = await setUp({ pollMs: 600_000 });
      const calls = app.listen({ ...byKey, backoffMs: 30 }, (_, { attempt }) => attempt === 1 && fail(boom)());
      await app.outbox.drain();
      await publishAll(app, [new Placed(1), new Placed(2)]);
      await eventually(() => calls.length === 4);
      expect(calls).toEqual([1, 1, 2, 2]);
    });
  });

  describe('keys', () => {
    test('hold across classes, replicas and retries', async () => {
      const one = await setUp();
      const running = new Set<string>();
      const done: Record<string, number[]> = { 0: [], 1: [], 2: [], 3: [] };
      let overlaps = 0;
      for (const app of [one, await replica(one.database), await replica(one.database)]) {
        const act = async ({ n, key }: Placed, { attempt }: MessageContext) => {
          if (running.has(key)) overlaps++;
          running.add(key);
          await turn();
          running.delete(key);
          if (n % 7 === 0 && attempt === 1) throw boom;
          done[key].push(n);
        };
        app.listen(byKey, act, [Placed, Paid]);
      }
      for (const n of range(40)) await publishAll(one, [new Placed(2 * n, n % 4), new Paid(2 * n + 1, n % 4)]);
      await emptied(one.database);
      expect(overlaps).toBe(0);
      for (const key of range(4)) expect(done[key]).toEqual(range(80).filter((n) => (n >> 1) % 4 === key));
    });

    test('a key that waits for a retry is not overtaken, and holds up no other', async () => {
      const app = await setUp();
      const calls = app.listen(
        { ...byKey, backoffMs: 3_600_000 },
        ({ n }, { attempt }) => n === 0 && attempt === 1 && fail(boom)(),
      );
      await publishAll(app, [new Placed(0), new Placed(1), new Placed(2, 'b')]);
      await app.outbox.drain();
      expect(sorted(calls)).toEqual([0, 2]);
      await app.database.travel(2 * 3_600_000);
      await app.outbox.drain();
      expect(calls.slice(2)).toEqual([0, 1]);
    });

    test('a call that timed out keeps its key until it settles', async () => {
      const app = await setUp();
      const slow = deferred();
      const calls = app.listen(
        { ...byKey, timeoutMs: 200 },
        (_, { attempt }) => attempt === 1 && calls.length === 1 && slow.promise,
      );
      await publishAll(app, [new Placed(0), new Placed(1)]);
      await eventually(() => app.failures.length);
      await sleep(300);
      expect([calls, app.failures[0].error]).toMatchObject([[0], { name: 'TimeoutError' }]);
      slow.resolve();
      await emptied(app.database);
      expect(calls).toEqual([0, 0, 1]);
    });
  });

  describe('a transactional handler', () => {
    test('commits its writes, its events and its acknowledgement together', async () => {
      const { bus, listen, database, write, effects } = await setUp();
      const next = listen({ name: 'next' }, undefined, Paid);
      listen({ transactional: true }, async ({ n }, { attempt }) => {
        await write(attempt);
        bus.publish(new Paid(n + attempt));
        if (attempt < 3) throw boom;
      });
      await bus.publishAsync(new Placed(10));
      await emptied(database);
      expect([await effects(), next]).toEqual([[3], [13]]);
    });

    test('has a transaction for each call of retrying middleware, and one effect however often it is called', async () => {
      const { bus, outbox, listen, database, write, effects } = await setUp();
      bus.use({ deliver: async (_, next) => (await next(), next()) });
      bus.use({ deliver: (_, next) => Promise.resolve(next()).catch(next) });
      bus.use({ deliver: (_, next) => (expect(outbox.current()).toBeUndefined(), next()) });
      const calls = listen(
        { transactional: true },
        async () => (await write(calls.length), calls.length === 1 && fail(boom)()),
      );
      await bus.publishAsync(new Placed());
      await emptied(database);
      await outbox.close();
      expect([await effects(), calls.length]).toEqual([[2], 2]);
    });

    testOnSql('that times out is rolled back at once, and can write no more', async () => {
      const { bus, outbox, listen, database, write, effects, failures } = await setUp();
      const late = deferred();
      const refusals: string[] = [];
      listen({ transactional: true, timeoutMs: SHORT_MS }, async (_, { attempt }) => {
        await write(attempt);
        if (attempt > 1) return;
        await late.promise;
        await write(98).catch(({ message }) => refusals.push(message));
        await outbox.transaction(() => write(99)).catch(({ message }) => refusals.push(message));
      });
      await bus.publishAsync(new Placed());
      await eventually(() => failures.length);
      await outbox.transaction(() => {});
      late.resolve();
      await emptied(database);
      await eventually(() => refusals.length === 2);
      expect([await effects(), refusals]).toEqual([
        [2],
        [expect.stringMatching(/has ended/), expect.stringMatching(/had failed/)],
      ]);
    });

    test('with dedupeMs, takes an id once while it waits and for that long after it has succeeded', async () => {
      const { bus, outbox, listen, database } = await setUp();
      const gate = deferred();
      const calls = listen(
        { dedupeMs: 3_600_000, maxAttempts: 1, ...byKey },
        ({ n }) => (n === 5 ? fail(boom)() : gate.promise),
        [Placed, Paid],
      );
      const send = (event: object, id = 'same') => bus.publishAsync(event, { id });
      await outbox.transaction(() => Promise.all([send(new Placed(0)), send(new Placed(-1)), send(new Paid(1))]));
      await send(new Placed(-2));
      gate.resolve();
      await outbox.drain();
      await send(new Placed(-3));
      await database.travel(3_600_000);
      await send(new Placed(4));
      // A dead letter neither waits nor has succeeded; and its replay is then the repeat.
      await send(new Placed(5), 'other');
      await outbox.drain();
      await send(new Placed(6), 'other');
      await outbox.replayDeadLetters();
      await outbox.drain();
      expect(calls).toEqual([0, 1, 4, 5, 6]);

      await database.travel(3_600_000);
      await replica(database);
      expect(await rowCount(database, "outbox_seen where queue = 'h'")).toBe(0);
    });
  });

  describe('dead letters', () => {
    test('come after maxAttempts, let the key move on, and are replayed at the back', async () => {
      const app = await setUp();
      const { outbox, database } = app;
      const gate = deferred();
      let isBroken = true;
      const calls = app.listen({ ...byKey, maxAttempts: 2 }, ({ n }) =>
        n === 0 && isBroken ? fail(boom)() : gate.promise,
      );
      await outbox.transaction(() => range(3).forEach((n) => app.bus.publish(new Placed(n), { id: `id${n}` })));
      await eventually(() => calls.length === 3);
      const [letter] = await deadLettersOf(outbox);
      expect(letter).toEqual({
        handler: 'h',
        id: 'id0',
        type: 'test.placed',
        key: 'a',
        attempts: 2,
        diedAt: expect.any(Date),
        payload: expect.any(String),
        error: 'boom',
      });
      expect(JSON.parse(letter.payload)).toMatchObject({ specversion: '1.0', id: 'id0', data: { n: 0 } });
      // The letter's DeadLettered has a row too, until it is published.
      await eventually(async () => (await rowCount(database)) === 2);
      expect(await outbox.status()).toEqual([
        { handler: 'h', waiting: 2, dead: 1, oldestMs: expect.any(Number), known: true, stalled: false },
      ]);

      isBroken = false;
      expect(await outbox.replayDeadLetters({ handler: 'other' })).toBe(0);
      expect(await outbox.replayDeadLetters({ handler: 'h', id: 'id0' })).toBe(1);
      gate.resolve();
      await emptied(database);
      expect([calls, await deadLettersOf(outbox)]).toEqual([[0, 0, 1, 2, 0], []]);
    });

    const caused = (message: string, cause: unknown) => new Error(message, { cause });
    const circular = new Error('again');
    circular.cause = circular;
    const unreadable = Object.defineProperty(new Error(), 'message', { get: fail(boom) });
    test.each([
      [
        'its causes',
        caused('fetch failed', caused('no route', 'EHOSTUNREACH')),
        /^fetch failed\nCaused by: no route\nCaused by: EHOSTUNREACH$/,
      ],
      [
        'the errors that it holds',
        new AggregateError([new Error('on IPv6'), new Error('on IPv4')]),
        /^an instance of AggregateError\nCaused by: on IPv6\nCaused by: on IPv4$/,
      ],
      [
        'a cause behind a long text',
        caused('x'.repeat(20_000), new Error('disk full')),
        /^x{4000,5000}\nCaused by: disk full$/,
      ],
      ['a circle of causes once', circular, /^again$/],
      ['the class of a cause that cannot be read', caused('odd', unreadable), /^odd\nCaused by: an instance of Error$/],
    ])("keep an error's text, and %s", async (_, error, text) => {
      const app = await setUp();
      app.listen({ maxAttempts: 1 }, fail(error));
      await app.bus.publishAsync(new Placed());
      await app.outbox.drain();
      expect(await deadLettersOf(app.outbox)).toMatchObject([{ error: expect.stringMatching(text) }]);
    });

    test('a row that cannot be decoded is one at once', async () => {
      const sender = await setUp({ consume: false });
      sender.listen(byKey);
      await publishAll(sender, [new Placed(0), new Placed(1)]);
      await sender.database.sql(`update outbox_events set payload = 'half a {' where payload like '%"n":0%'`);
      const { listen, outbox, failures } = await replica(sender.database);
      const calls = listen(byKey);
      await outbox.drain();
      expect([calls, failures]).toMatchObject([[1], [{ handler: 'h', message: expect.any(RefusedInput) }]]);
      expect(await deadLettersOf(outbox)).toMatchObject([
        { payload: 'half a {', error: expect.stringMatching(/not JSON/) },
      ]);
    });

    test('many are listed, replayed once each even if they fail again, and deleted only by a filter', async () => {
      const app = await setUp();
      const { outbox } = app;
      const calls = app.listen({ maxAttempts: 1 }, fail(boom));
      await publishAll(
        app,
        range(250).map((n) => new Placed(n)),
      );
      await outbox.drain();
      expect(new Set((await deadLettersOf(outbox)).map(({ id }) => id)).size).toBe(250);
      expect(await outbox.replayDeadLetters()).toBe(250);
      await outbox.drain();
      expect(calls).toHaveLength(500);
      await expect(outbox.deleteDeadLetters(undefined as any)).rejects.toThrow(/a filter/);
      await expect(outbox.deleteDeadLetters({ id: undefined })).rejects.toThrow(/`id`/);
      expect(await outbox.deleteDeadLetters({ handler: 'h' })).toBe(250);
    });
  });

  describe('leases and shutdown', () => {
    test('a handler that runs for longer than its lease is not run again', async () => {
      const one = await setUp({ leaseMs: SHORT_MS });
      const two = await replica(one.database, { leaseMs: SHORT_MS });
      const calls = [one, two].map((app) => app.listen({}, () => sleep(2 * SHORT_MS)));
      await one.bus.publishAsync(new Placed());
      await one.outbox.drain();
      expect([calls.flat(), one.errors(), two.errors()]).toEqual([[0], [], []]);
    });

    test('a call whose lease was taken is aborted, and uses no attempt', async () => {
      const { bus, listen, database, errors } = await setUp({ leaseMs: SHORT_MS });
      const attempts: number[] = [];
      listen({}, (_, context) => attempts.push(context.attempt) === 1 && aborted(context));
      await bus.publishAsync(new Placed());
      await eventually(() => attempts.length);
      await database.sql("update outbox_events set lease = 'another process'");
      await emptied(database);
      expect([attempts, errors()]).toEqual([[1, 1], [expect.stringMatching(/lost its lease/)]]);
    });

    test('a row that has lost two leases runs alone, and waits for a long call only so long', async () => {
      const app = await setUp({ leaseMs: SHORT_MS });
      const long = deferred();
      const log: string[] = [];
      app.listen({ name: 'long' }, () => (log.push('long'), long.promise), Paid);
      app.listen({ backoffMs: 3_600_000 }, async ({ n }, { attempt }) => {
        if (n === 0 && attempt === 1) throw boom;
        log.push(`+${n}`);
        await sleep(20);
        log.push(`-${n}`);
      });
      await app.bus.publishAsync(new Placed(0));
      await app.outbox.drain();
      await app.bus.publishAsync(new Paid());
      await eventually(() => log.length);
      await app.database.sql(
        "update outbox_events set lease = 'dead', suspicion = 1, due_at = stored_at where queue = 'h'",
      );
      await eventually(async () => !(await rowCount(app.database, 'outbox_events where suspicion = 1')));
      await app.bus.publishAsync(new Placed(1));
      await eventually(() => log.length === 5);
      long.resolve();
      await emptied(app.database);
      expect([log, app.errors()]).toEqual([['long', '+0', '-0', '+1', '-1'], ['boom']]);
    });

    test('a suspect that hangs holds up the others for one lease, and no longer', async () => {
      const database = await newDatabase();
      const sender = await replica(database, { consume: false });
      sender.listen();
      await publishAll(sender, [new Placed(0), new Placed(1)]);
      await database.sql("update outbox_events set lease = 'dead', suspicion = 1");
      const hung = deferred();
      const { listen } = await replica(database, { leaseMs: SHORT_MS });
      const calls = listen({}, () => calls.length === 1 && hung.promise);
      await eventually(() => calls.length);
      await sender.bus.publishAsync(new Placed(2));
      await eventually(() => calls.length === 3);
      hung.resolve();
      await emptied(database);
      expect(sorted(calls)).toEqual(range(3));
    });

    test('close finishes what runs, and releases what was claimed ahead, with no attempt used', async () => {
      const app = await setUp();
      const gate = deferred();
      const calls = app.listen({ concurrency: 1 }, () => calls.length === 301 && gate.promise);
      await publishAll(
        app,
        range(600).map((n) => new Placed(n)),
      );
      await eventually(() => calls.length === 301);
      const closing = app.outbox.close();
      await eventually(async () => (await rowCount(app.database, 'outbox_events where lease is not null')) === 1);
      expect(await isPending(closing)).toBe(true);
      gate.resolve();
      await closing;
      expect([calls.length, new Set(calls).size]).toEqual([301, 301]);
      expect(await rowCount(app.database, 'outbox_events where lease is null and attempts = 0 and suspicion = 0')).toBe(
        299,
      );
    });

    test('rows that were claimed ahead go back when the handler turns slow', async () => {
      const one = await setUp();
      const gate = deferred();
      const calls = one.listen({ concurrency: 1 }, () => calls.length === 301 && gate.promise);
      await publishAll(
        one,
        range(600).map((n) => new Placed(n)),
      );
      await eventually(() => calls.length === 301);
      const rest = (await replica(one.database)).listen();
      await eventually(() => rest.length === 299, 15_000);
      gate.resolve();
    });

    test.each([
      ['close times out', (app: any) => rejection(app.outbox.close({ timeoutMs: 20 }))],
      ['the container is disposed', (app: any) => app.container.dispose().then(() => app.outbox.close())],
      ['the bus is disposed', (app: any) => (app.bus.dispose(), app.outbox.close())],
    ])('when %s, a call that heeds its signal is released, and uses no attempt', async (_, end) => {
      const app = await setUp();
      const calls = app.listen(byKey, (_, context) => aborted(context));
      await app.bus.publishAsync(new Placed());
      await eventually(() => calls.length);
      await end(app);
      expect(await app.database.sql('select lease, attempts, suspicion from outbox_events')).toEqual([
        { lease: null, attempts: 0, suspicion: 0 },
      ]);
      expect(app.errors()).toEqual([]);
    });
  });

  describe('publishLater', () => {
    const HOUR = 3_600_000;

    test('publishes when due, in one replica, after a restart, to ordinary and durable handlers', async () => {
      const first = await setUp({ types: [Placed] });
      const id = await first.outbox.publishLater(new Placed(1), { delayMs: HOUR, metadata: { user: 'ada' } });
      await first.outbox.publishLater(new Placed(2), { at: new Date(Date.now() + 2 * HOUR) });
      await first.outbox.close();
      const apps = [await replica(first.database), await replica(first.database)];
      const contexts: object[] = [];
      const durable = apps.map((app) => app.listen({}, (_, { id, metadata }) => contexts.push({ id, metadata })));
      const ordinary = apps.map((app) => heard(app.bus, Placed));
      const counts = [];
      for (const ms of [HOUR - 60_000, 60_000, HOUR]) {
        await first.database.travel(ms);
        await apps[0].outbox.drain();
        counts.push(ordinary.flat().length);
      }
      expect([counts, sorted(durable.flat()), contexts[0]]).toEqual([
        [0, 1, 2],
        [1, 2],
        { id, metadata: { user: 'ada' } },
      ]);
    });

    test('is on time without a poll, and carries the ids of its flow', async () => {
      const { bus, outbox, listen } = await setUp({ pollMs: 600_000, types: [Paid] });
      bus.use(correlate());
      const seen: unknown[] = [];
      bus.subscribe(Paid, (_, { metadata }) => void seen.push(metadata));
      listen({}, () => outbox.publishLater(new Paid(), { delayMs: 150 }));
      await bus.publishAsync(new Placed(), { id: 'first' });
      await eventually(() => seen.length);
      expect(seen).toEqual([{ causationId: 'first', correlationId: 'first' }]);
    });

    test.each(['inside', 'outside'])(
      'a second replaces the first, and cancel tells if it was in time, %s a transaction',
      async (where) => {
        const { bus, outbox, database } = await setUp({ types: [Placed, Paid] });
        const events = heard(bus, Object);
        const later = (event: object, id: string) => outbox.publishLater(event, { id, delayMs: HOUR });
        const work = () =>
          Promise.all([
            later(new Placed(1), 'a'),
            later(new Placed(2), 'a'),
            later(new Paid(3), 'a'),
            outbox.cancel(Paid, 'a'),
            outbox.cancel(Paid, 'a'),
          ]);
        expect(await (where === 'inside' ? outbox.transaction(work) : work())).toEqual(['a', 'a', 'a', true, false]);
        await database.travel(HOUR);
        await outbox.drain();
        expect([events, await outbox.cancel(Placed, 'a')]).toStrictEqual([[new Placed(2)], false]);
      },
    );

    test('it and cancel are rolled back with their transaction', async () => {
      const { outbox, database } = await setUp({ types: [Placed] });
      await outbox.publishLater(new Placed(), { id: 'kept', delayMs: HOUR });
      const work = async () => {
        await outbox.publishLater(new Placed(), { id: 'undone', delayMs: HOUR });
        await outbox.cancel(Placed, 'kept');
        await outbox.publishLater(new Paid(), { delayMs: 0 }).catch(() => {});
      };
      expect((await rejection(outbox.transaction(work))).message).toMatch(/Paid cannot be stored.*list it in `types`/);
      expect(await database.sql('select id from outbox_events')).toEqual([{ id: expect.stringMatching(/^kept@/) }]);
    });

    test("an ordinary handler's failure is reported, and repeats nothing", async () => {
      const { bus, outbox, listen, database, errors } = await setUp();
      const calls = listen();
      bus.subscribe(Placed, () => outbox.transaction(fail(boom)));
      await outbox.publishLater(new Placed(), { delayMs: 0 });
      await emptied(database);
      await bus.drain();
      expect([calls, errors()]).toEqual([[0], ['boom']]);
    });

    test('send middleware that throws does not lose the event', async () => {
      const { bus, outbox, listen, database, errors } = await setUp();
      const calls = listen();
      bus.use({ send: (_, next) => (errors().length ? next() : turn().then(fail(boom))) });
      await outbox.publishLater(new Placed(), { delayMs: 0 });
      await emptied(database);
      expect([calls, errors()]).toEqual([[0], ['boom']]);
    });

    test.each([
      [{}],
      [{ delayMs: 1, at: new Date() }],
      [{ delayMs: -1 }],
      [{ delayMs: NaN }],
      [{ at: new Date(NaN) }],
      [{ at: 5 }],
      [undefined],
    ])('refuses %j', async (options) => {
      const { outbox } = await setUp({ types: [Placed] });
      await expect(outbox.publishLater(new Placed(), options as any)).rejects.toThrow(/publishLater\(\)/);
    });
  });
});
