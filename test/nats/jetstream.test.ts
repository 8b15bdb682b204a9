import { jetStreamTransport } from 'tsyringe-event-aggregator/nats';
import { bridge, Message } from 'tsyringe-event-aggregator/remote';
import { testOutbox } from 'tsyringe-event-aggregator/testing';
import { deferred, turn, until } from '../support/async.js';
import { fail, heard, rootOf } from '../support/bus.js';
import { deployment, eventually, range } from '../support/jetstream.js';
import { describeEachServer, NatsServer, natsServer } from '../support/nats-server.js';
import { afterTest, cloudEvent, Note, side } from '../support/remote.js';

describeEachServer('JetStream', (program) => {
  const server = natsServer(program);
  let { prefix, service, send, manager } = deployment(server);
  beforeEach(() => void ({ prefix, service, send, manager } = deployment(server)));

  test('creates its stream for a week, and a service that was down gets what it missed', async () => {
    await send('before');
    await (await service('mail')).link.close();
    await send(1, 2);
    const [mail, archive] = [await service('mail'), await service('archive', { from: 'start' })];
    await until(() => mail.notes.length === 2 && archive.notes.length === 3);
    expect([mail.values(), archive.values()]).toEqual([
      [1, 2],
      ['before', 1, 2],
    ]);
    const { streams } = await manager();
    const ages = await Promise.all(
      ['', '_DEAD'].map(async (end) => (await streams.info(prefix.toUpperCase() + end)).config.max_age),
    );
    expect(ages).toEqual([7 * 24 * 3600 * 1e9, 0]);
  });

  test('stores two sends of one class and id once, and gives two classes different CloudEvents', async () => {
    @Message('test.other')
    class Other {}
    const { bus } = await side(
      jetStreamTransport(await server.connect(), { service: 'a', prefix, stream: `S${prefix}`, maxAgeMs: 60_000 }),
      { send: [Note, Other] },
    );
    for (const event of [new Note(1), new Note(2), new Other()]) await bus.publishAsync(event, { id: 'same' });
    const { streams } = await manager();
    expect((await streams.info(`S${prefix}`)).state.messages).toBe(2);
    const stored = await Promise.all([1, 2].map((seq) => streams.getMessage(`S${prefix}`, { seq })));
    expect(new Set(stored.map((each) => each!.json<any>()).map(({ source, id }) => `${source} ${id}`)).size).toBe(2);
  });

  test('stores each firing of a timer that a relay sends, though they were set under one id', async () => {
    const mail = await service('mail');
    const { bus } = rootOf({ subscribers: [] });
    const outbox = await testOutbox(bus, { types: [Note] });
    const transport = jetStreamTransport(await server.connect(), { service: 'timers', prefix });
    const link = await bridge(bus, outbox.relay(transport, { name: 'out' }), { send: [Note] });
    afterTest(() => outbox.close().then(link.close));
    for (const n of range(3)) {
      await outbox.publishLater(new Note(n), { id: 'tick', delayMs: 1000 });
      await outbox.advance(1000);
    }
    await until(() => mail.notes.length === 3);
    expect(mail.values()).toEqual(range(3));
  });

  test('stores a burst in order, with at most 1,000 sends unconfirmed', async () => {
    const { bus, connection } = await service('sender');
    const mail = await service('mail');
    const before = connection.stats().outMsgs;
    const sends = range(2500).map((n) => bus.publishAsync(new Note(n)));
    expect(connection.stats().outMsgs - before).toBe(1000);
    await Promise.all(sends);
    await eventually(() => mail.notes.length === 2500);
    expect(mail.values()).toEqual(range(2500));
  });

  test('takes no more events than it has places for', async () => {
    const { bus, notes } = await service('slow', { concurrency: 5 });
    const gate = deferred();
    bus.subscribe(Note, () => gate.promise);
    await send(...Array(50).keys());
    await until(() => notes.length === 5);
    const [consumer] = await (await manager()).consumers.list(prefix.toUpperCase()).next();
    expect([consumer.num_ack_pending, consumer.num_pending, notes.length]).toEqual([5, 45, 5]);
    gate.resolve();
    await until(() => notes.length === 50);
  });

  test('at concurrency 1 keeps the order, across replicas and retries', async () => {
    const log: number[] = [];
    for (const _ of [1, 2]) {
      const { bus } = await service('ordered', { concurrency: 1 });
      bus.subscribe(
        Note,
        async ({ value }) => (log.push(value), await turn(), value === 1 && log.length < 4 && fail('x')()),
      );
    }
    await send(0, 1, 2, 3);
    await until(() => log.length === 6);
    expect(log).toEqual([0, 1, 1, 1, 2, 3]);
  });

  test('retries every handler with one id, four times later each time, then stores a dead letter', async () => {
    const mail = await service('mail', { maxAttempts: 3, backoffMs: 52 });
    const audit = await service('audit');
    const attempts: [string | undefined, number][] = [];
    const { unsubscribe } = mail.bus.subscribe(
      Note,
      (_, { id }) => (attempts.push([id, performance.now()]), fail(new Error('no\r\nmailbox é'))()),
      { name: 'h' },
    );
    await send(new Date(1));
    await eventually(async () => (await mail.letters()).length);
    expect([
      new Set(attempts.map(([id]) => id)).size,
      attempts.length,
      mail.notes.length,
      mail.failures.length,
    ]).toEqual([1, 3, 3, 3]);
    // Only lower bounds, which a slow machine cannot break. A wait may be a quarter shorter.
    expect(attempts[1][1] - attempts[0][1]).toBeGreaterThan(35);
    expect(attempts[2][1] - attempts[1][1]).toBeGreaterThan(150);
    expect(await mail.letters()).toEqual([
      {
        type: 'test.note',
        payload: expect.stringContaining(attempts[0][0]!),
        error: 'Note failed in h (no\r\nmailbox é).',
      },
    ]);
    expect(await audit.letters()).toEqual([]);

    unsubscribe();
    expect(await Promise.all([mail.transport.replayDeadLetters(), audit.transport.replayDeadLetters()])).toEqual([
      1, 0,
    ]);
    const { streams } = await manager();
    await eventually(async () => (await streams.info(`${prefix.toUpperCase()}_DEAD`)).state.messages === 0);
    expect([mail.values(), audit.notes.length]).toEqual([Array(4).fill(new Date(1)), 1]);
  });

  test('a replay that fails again is a dead letter again', async () => {
    const { bus, transport, letters, failures } = await service('mail', { maxAttempts: 2 });
    // The replay waits for both calls, or the slower one might find the new dead letter.
    const replayed = deferred();
    bus.subscribe(Note, async () => (failures.length === 2 && (await replayed.promise), fail('x')()));
    await send(1);
    await eventually(async () => (await letters()).length);
    expect((await Promise.all([transport.replayDeadLetters(), transport.replayDeadLetters()])).sort()).toEqual([0, 1]);
    replayed.resolve();
    await eventually(async () => failures.length === 4 && (await letters()).length === 1);
  });

  test('an event without a subscriber waits, and uses no attempt, even across a restart', async () => {
    const idle = await service('late', { maxAttempts: 2 }, false);
    await send(1);
    const { consumers } = await manager();
    await eventually(async () => (await consumers.list(prefix.toUpperCase()).next())[0].delivered.consumer_seq >= 2);
    await idle.link.close();
    const { bus, letters } = await service('late', { maxAttempts: 2 }, false);
    bus.subscribe(Note, fail('x'), { once: true });
    const notes = heard(bus, Note);
    await until(() => notes.length === 2);
    expect(await letters()).toEqual([]);
  });

  test('refused input is a dead letter at once, whole, even at the size limit', async () => {
    const { letters, failures, values } = await service('mail');
    const other = await server.connect();
    const payloads = ['{broken', cloudEvent({ type: 'other' }), 'x'.repeat(other.info!.max_payload)];
    for (const payload of [...payloads, cloudEvent()]) other.publish(`${prefix}.events.test.note`, payload);
    await eventually(async () => values().length && (await letters()).length === 3);
    expect((await letters()).map(({ payload }) => payload).sort()).toEqual(payloads.sort());
    expect(failures).toHaveLength(3);
  });

  test('says so when its stream is gone, and a receiver makes it again', async () => {
    const { bus } = await service('sender');
    const { streams } = await manager();
    await streams.delete(prefix.toUpperCase());
    await expect(bus.publishAsync(new Note())).rejects.toThrow(`no stream holds ${prefix}.events.test.note`);
    const mail = await service('mail');
    await streams.delete(prefix.toUpperCase());
    await eventually(() =>
      bus.publishAsync(new Note()).then(
        () => mail.notes.length,
        () => false,
      ),
    );
    expect(mail.failures).toHaveLength(1);
  });

  test('names the fix for a server without JetStream, and for a stream that does not fit', async () => {
    const plain = await new NatsServer(program).start(false);
    afterTest(() => plain.stop());
    await expect(side(jetStreamTransport(await plain.connect(), { service: 'a' }), {})).rejects.toThrow(
      'start nats-server with --jetstream',
    );
    await service('a');
    await expect(service('b', { stream: 'SECOND' })).rejects.toThrow('the same `stream`');
    await expect(service('b', { stream: prefix.toUpperCase(), prefix: 'elsewhere' })).rejects.toThrow(
      'does not hold elsewhere.events.>',
    );
  });

  test('refuses a consumer that the service has for another prefix in the same stream', async () => {
    await (await service('mail')).link.close();
    const [{ streams }, stream] = [await manager(), prefix.toUpperCase()];
    for (const name of [stream, `${stream}_DEAD`]) {
      const { subjects } = (await streams.info(name)).config;
      await streams.update(name, { subjects: subjects.flatMap((subject) => [subject, `second-${subject}`]) });
    }
    await expect(service('mail', { stream, prefix: `second-${prefix}` })).rejects.toThrow('a `stream` of its own');
  });

  test.each([
    { service: undefined },
    { stream: 'a.b' },
    { from: 'then' },
    { maxAttempts: 0 },
    { backoffMs: -1 },
    { concurrency: 1.5 },
    { maxAgeMs: 1 },
    { unheard: 'drop' },
    { unheard: -1 },
    { replicas: 6 },
    { domain: 'a.b' },
  ])('refuses %p', (options) =>
    expect(service('a', options)).rejects.toThrow(new RegExp(`${Object.keys(options)[0]}. of jetStreamTransport`)),
  );
});
