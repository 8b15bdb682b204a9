import 'reflect-metadata';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { singleton } from 'tsyringe';
import { ANY_CHANNEL, NoHandlerError, Subscribe } from 'tsyringe-event-aggregator';
import { jetStreamTransport } from 'tsyringe-event-aggregator/nats';
import { bridge, Message } from 'tsyringe-event-aggregator/remote';
import { deferred, until } from '../support/async.js';
import { fail, heard, rootOf } from '../support/bus.js';
import { deployment, eventually, range, textsOf } from '../support/jetstream.js';
import { describeEachServer, NatsServer, natsServer, PATIENT } from '../support/nats-server.js';
import { afterTest, Note, ports, link, side } from '../support/remote.js';

const CONSUMER = 'mail~~test~note';

@Message('test.other')
class Other {}

describeEachServer('no confirmed event is lost', (program) => {
  const server = natsServer(program);

  test('when the consumer is deleted after 250 of 1,200', async () => {
    const { service, send, manager, stream } = deployment(server);
    await send('before the service');
    const { bus, values, failures } = await service('mail');
    const deleted = deferred();
    bus.subscribe(Note, ({ value }) => (value >= 250 ? deleted.promise : undefined));
    await send(...range(1200));
    await until(() => values().includes(250));
    await (await manager()).consumers.delete(stream, CONSUMER);
    deleted.resolve();
    await eventually(() => new Set(values()).size >= 1200);
    expect(new Set(values())).toEqual(new Set(range(1200)));
    expect(textsOf(failures)).toEqual([expect.stringContaining('was deleted, and is made again from message')]);
  });

  test('when it is deleted while the service is down, which then goes on from its place', async () => {
    const own = await new NatsServer(program).start();
    afterTest(() => own.stop());
    const { service, send, manager, stream } = deployment(own);
    const { consumers } = await manager();
    const first = await service('mail');
    await send(1, 2);
    await eventually(async () => (await consumers.info(stream, CONSUMER)).ack_floor.stream_seq === 2);
    await first.link.close();
    await send(3);
    await consumers.delete(stream, CONSUMER);
    await own.kill('SIGTERM');
    await own.start();
    // An edit between two restarts changes the time at which the stream says that it was created.
    await (await manager()).streams.update(stream, { description: 'edited' });
    await own.kill('SIGTERM');
    await own.start();
    await send(4);
    const second = await service('mail');
    await until(() => second.values().includes(4));
    expect(second.values()).toEqual([3, 4]);
  });

  test('when one that was handled fails after its consumer was rewound', async () => {
    const { service, send, manager, stream, subject } = deployment(server);
    const { bus, log } = await service('mail');
    bus.subscribe(Note, (_, { attempt }) => log.push(attempt) === 2 && fail('no')());
    const { consumers } = await manager();
    await send(1);
    await eventually(async () => (await consumers.info(stream, CONSUMER)).ack_floor.stream_seq === 1);
    const again = { durable_name: CONSUMER, filter_subject: subject, ack_policy: 'explicit' } as const;
    // The link may make it again first, from its place.
    await eventually(() =>
      consumers
        .delete(stream, CONSUMER)
        .then(() => consumers.add(stream, again))
        .catch(() => false),
    );
    await eventually(() => log.length === 3);
    expect(log.slice(0, 2)).toEqual([1, 1]);
  });

  test('in silence, when another program has made the consumer again', async () => {
    const { service, send, manager, stream, subject } = deployment(server);
    await (await service('mail')).link.close();
    await send(1);
    const { consumers } = await manager();
    await consumers.delete(stream, CONSUMER);
    await consumers.add(stream, {
      durable_name: CONSUMER,
      filter_subject: subject,
      deliver_policy: 'new',
      ack_policy: 'explicit',
    });
    expect(textsOf((await service('mail')).failures)).toEqual([expect.stringContaining('were skipped')]);
  });

  test('when two services both use the id "1", directly or through a third', async () => {
    const { service, prefix } = deployment(server);
    const { bus, log } = await service('mail');
    bus.subscribe(Note, ({ value }, { service, id, source }) =>
      log.push([value, service, id, source!.startsWith(`urn:bus:${service}:`)]),
    );
    for (const name of ['sender-a', 'sender-a', 'sender-b'])
      await (await service(name)).bus.publishAsync(new Note(name), { id: '1' });
    const gateway = await side(jetStreamTransport(await server.connect(), { service: 'gateway', prefix }), {
      send: [Note],
    });
    for (const name of ['c', 'd']) {
      const [near, far] = ports();
      await link(gateway.bus, far, { receive: [Note] });
      await (await side({ ...near, service: name }, { send: [Note] })).bus.publishAsync(new Note(name), { id: '1' });
    }
    await until(() => log.length >= 4);
    expect(log).toEqual(['sender-a', 'sender-b', 'c', 'd'].map((name) => [name, name, '1', true]));
  });

  test('when the container is disposed under load, before the link is closed', async () => {
    const { service, send, prefix } = deployment(server);
    const handled = new Set<number>();
    @singleton()
    class Mail {
      @Subscribe(Note)
      send({ value }: Note) {
        handled.add(value);
      }
    }
    const { container, bus } = rootOf({ subscribers: [Mail] });
    const disposed = deferred<unknown>();
    // It runs first, so that many events are between two handlers when the container goes.
    bus.subscribe(Note, ({ value }) => (value === 500 && disposed.resolve(container.dispose()), delay(1)), {
      priority: 1,
    });
    const { closed } = await bridge(bus, jetStreamTransport(await server.connect(), { service: 'mail', prefix }), {
      receive: [Note],
    });
    await send(...range(2000));
    await disposed.promise;
    expect([await closed, handled.size < 2000]).toEqual([undefined, true]);

    const next = await service('mail', { maxAttempts: 1 });
    next.bus.subscribe(Note, ({ value }) => handled.add(value));
    await eventually(() => handled.size === 2000);
    expect(await next.letters()).toEqual([]);
  });

  test('when a handler with a mailbox unsubscribes and subscribes again', async () => {
    const { service, send, manager, stream } = deployment(server);
    const { bus, letters } = await service('mail', { maxAttempts: 1, unheard: 'skip' }, false);
    const [handled, gate] = [[] as number[], deferred()];
    const subscribe = () =>
      bus.subscribe(Note, async ({ value }) => handled.push(value) === 4 && (await gate.promise), { concurrency: 1 });
    const first = subscribe();
    let arrivals = 0;
    bus.use({ send: (_, next) => (arrivals++, next()) });
    await send(...range(30));
    await until(() => arrivals === 30 && handled.length === 4);
    first.unsubscribe();
    subscribe();
    gate.resolve();
    const { consumers } = await manager();
    await eventually(async () => !(await consumers.info(stream, CONSUMER)).num_ack_pending);
    expect([handled.sort((a, b) => a - b), await letters()]).toEqual([range(30), []]);
  });

  test('while the dead-letter stream is full, and its handler does not run again meanwhile', async () => {
    const { service, send, manager, dead, deadSubjects, prefix } = deployment(server);
    const { streams, consumers } = await manager();
    await streams.add({ name: dead, subjects: deadSubjects, max_msgs: 1, discard: 'new' });
    const mail = await service('mail', { maxAttempts: 1 });
    await mail.connection.request(`${prefix}.dead.other.x`, 'fills it', PATIENT);
    mail.bus.subscribe(Note, fail('no'));
    await send(1);
    await eventually(async () => (await consumers.info(prefix.toUpperCase(), CONSUMER)).delivered.consumer_seq >= 3);
    await streams.update(dead, { max_msgs: -1 });
    await eventually(async () => (await mail.letters()).length);
    expect([mail.values(), textsOf(mail.failures)]).toEqual([
      [1],
      ['no', expect.stringContaining(`cannot be stored in ${dead}`)],
    ]);
  });

  test.each(['SIGTERM', 'SIGKILL'] as const)(
    'when the server restarts after %s, and that is no failure',
    async (signal) => {
      const own = await new NatsServer(program).start();
      afterTest(() => own.stop());
      const { service, send } = deployment(own);
      const { values, failures } = await service('mail');
      await send(1);
      await until(() => values().length);
      await own.kill(signal);
      await own.start();
      await send(2);
      await eventually(() => values().includes(2));
      expect(failures).toEqual([]);
    },
  );

  test('and one whose acknowledgement a restart of the server has lost does not run again', async () => {
    const own = await new NatsServer(program).start();
    afterTest(() => own.stop());
    const { service, send, manager, stream } = deployment(own);
    const { bus, values, failures } = await service('mail');
    const { consumers } = await manager();
    await consumers.update(stream, CONSUMER, { ack_wait: 1e9 });
    const stopped = deferred();
    bus.subscribe(Note, () => stopped.promise);
    await send(1);
    await until(() => values().length);
    await own.kill('SIGTERM');
    stopped.resolve();
    await own.start();
    const floor = () =>
      consumers.info(stream, CONSUMER).then(
        ({ ack_floor }) => ack_floor.stream_seq,
        () => 0,
      );
    await eventually(async () => (await floor()) === 1);
    expect([values(), failures]).toEqual([[1], []]);
  });

  test('when a dead letter is replayed to a replica that skips, and does not list its class', async () => {
    const { service, send, prefix } = deployment(server);
    const first = await service('mail', { maxAttempts: 1 });
    first.bus.subscribe(Note, fail('no'));
    await send(1);
    await eventually(async () => (await first.letters()).length);
    await first.link.close();
    const transport = jetStreamTransport(await server.connect(), { service: 'mail', prefix, unheard: 'skip' });
    const other = await side(transport, { receive: [Other] });
    await transport.replayDeadLetters();
    await until(() => other.failures.length);
    const { values } = await service('mail');
    await eventually(() => values().length);
    expect([values(), textsOf(other.failures)]).toEqual([[1], [expect.stringContaining('waits for a replica')]]);
  });

  describe('an event on a channel that nobody hears', () => {
    async function sendUnheard(unheard?: string) {
      const { service } = deployment(server);
      const [mail, sender] = [
        await service('mail', { unheard, concurrency: unheard ? 1 : 64 }),
        await service('sender'),
      ];
      for (const [n, channel] of ['a', 'a', 'b', undefined].entries())
        await sender.bus.publishAsync(new Note(n), { channel });
      await until(() => mail.notes.length && mail.failures.length >= 2);
      expect(mail.failures.map(({ error, channel }) => [error instanceof NoHandlerError, channel])).toEqual([
        [true, 'a'],
        [true, 'b'],
      ]);
      return mail;
    }

    test('is reported once, and waits', async () => {
      const { bus, failures } = await sendUnheard();
      const late = heard(bus, Note, { channel: ANY_CHANNEL });
      await eventually(() => late.length === 3);
      expect(failures).toHaveLength(2);
    });

    test('is a dead letter after a minute', async () => {
      const { letters } = await sendUnheard();
      const now = Date.now.bind(Date);
      expect(await letters()).toEqual([]);
      jest.spyOn(Date, 'now').mockImplementation(() => now() + 61_000);
      await eventually(async () => (await letters()).length === 3);
      expect((await letters()).map(({ error }) => error)).toEqual(Array(3).fill('It had no subscriber.'));
    });

    test('is no suspect after a restart, and so holds up no other', async () => {
      const { service, manager, stream, dead } = deployment(server);
      const [first, sender] = [await service('mail'), await service('sender')];
      await sender.bus.publishAsync(new Note(), { channel: 'a' });
      await until(() => first.failures.length);
      await first.link.close();
      const { consumers, streams } = await manager();
      const deliveries = async () => (await consumers.info(stream, CONSUMER)).delivered.consumer_seq;
      const before = await deliveries();
      await service('mail');
      await eventually(async () => (await deliveries()) > before + 1);
      // A run alone is recorded there first.
      expect((await streams.info(dead)).state.last_seq).toBe(0);
    });

    test.each([
      ['skip', 0],
      ['dead-letter', 3],
    ])("with '%s' holds up nothing, and leaves %d dead letters", async (unheard, count) => {
      const { letters } = await sendUnheard(unheard);
      expect((await letters()).map(({ error }) => error)).toEqual(Array(count).fill('It had no subscriber.'));
    });
  });

  test('and a handler is told which attempt it is', async () => {
    const { service, send } = deployment(server);
    const { bus, log } = await service('mail');
    bus.subscribe(Note, (_, { attempt }) => log.push(attempt) < 3 && fail('no')());
    await send(1);
    await until(() => log.length === 3);
    expect(log).toEqual([1, 2, 3]);
  });

  test('when one of 200 ends the process: that one becomes a dead letter, and no other', async () => {
    const { service, send, prefix, manager, stream } = deployment(server);
    const { letters, link } = await service('consumer');
    await link.close();
    // The server's wait for a dead replica is most of this test's time.
    await (await manager()).consumers.update(stream, 'consumer~~test~note', { ack_wait: 2e9 });
    await send(...range(200));

    const handled = new Set<unknown>();
    let [crashes, isOver] = [0, false];
    let child: ReturnType<typeof fork>;
    const supervising = (async () => {
      for (; !isOver; crashes++) {
        child = fork(join(__dirname, 'fixtures/consumer.cjs'), [
          server.url,
          JSON.stringify({ prefix, maxAttempts: 2 }),
          '158',
        ]);
        await once(
          child.on('message', (n) => typeof n === 'number' && handled.add(n)),
          'exit',
        );
      }
    })();
    afterTest(() => ((isOver = true), child.kill('SIGKILL'), supervising));
    await eventually(async () => handled.size === 199 && (await letters()).length);
    expect([crashes, handled.has(158), await letters()]).toEqual([
      3,
      false,
      [
        {
          type: 'test.note',
          payload: expect.stringContaining('{"value":158}'),
          error: expect.stringContaining('The process ended'),
        },
      ],
    ]);
  });
});
