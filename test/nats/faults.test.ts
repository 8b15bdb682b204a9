import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { jetStreamTransport } from 'tsyringe-event-aggregator/nats';
import { bridge } from 'tsyringe-event-aggregator/remote';
import { deferred, until } from '../support/async.js';
import { setUp } from '../support/bus.js';
import { deployment, eventually, range } from '../support/jetstream.js';
import { describeWithNats, NatsServer, natsServer } from '../support/nats-server.js';
import { Note } from '../support/remote.js';

const EVENTS = 10_000;

describeWithNats('of 10,000 events on JetStream, each confirmed one is handled', () => {
  test.concurrent.each(['consumer', 'server'])(
    'though the %s is killed midway',
    async (victim) => {
      const server = await new NatsServer().start();
      const [confirmed, handled] = [new Set<number>(), new Set<number>()];
      const children: ReturnType<typeof fork>[] = [];
      let fault: Promise<unknown> | undefined;
      let atFault = 0;

      async function strike() {
        atFault = handled.size;
        if (victim === 'server') return server.kill().then(() => server.start());
        children[0].kill('SIGKILL');
        return startConsumer();
      }
      function startConsumer() {
        const child = fork(join(__dirname, 'fixtures/consumer.cjs'), [server.url]);
        children.push(child);
        child.on(
          'message',
          (n) => typeof n === 'number' && handled.add(n).size === EVENTS / 2 && void (fault ??= strike()),
        );
        return once(child, 'message');
      }

      try {
        await startConsumer();
        const { bus } = setUp();
        const link = await bridge(bus, jetStreamTransport(await server.connect(), { service: 'sender' }), {
          send: [Note],
        });
        let next = 0;
        const sender = async () => {
          for (let n; (n = next++) < EVENTS;) {
            // The sender keeps close to the consumer, so that the fault strikes both of them at work.
            while (!fault && n > handled.size + 1000) await delay(5);
            while (!confirmed.has(n))
              await bus.publishAsync(new Note(n), { id: String(n) }).then(
                () => confirmed.add(n),
                () => delay(50),
              );
          }
        };
        await Promise.all(Array.from({ length: 100 }, sender));
        for (const deadline = Date.now() + 60_000; handled.size < EVENTS && Date.now() < deadline;) await delay(20);
        await link.close();
        expect([atFault, confirmed.size, [...confirmed].filter((n) => !handled.has(n))]).toEqual([
          EVENTS / 2,
          EVENTS,
          [],
        ]);
      } finally {
        await fault;
        for (const child of children) child.kill('SIGKILL');
        await server.stop();
      }
    },
    120_000,
  );
});

describeWithNats('a suspect that hangs', () => {
  const server = natsServer();

  test('keeps no other suspect from its turn', async () => {
    const { service, send, manager, stream } = deployment(server);
    const first = await service('mail');
    await (await manager()).consumers.update(stream, 'mail~~test~note', { ack_wait: 1e9 });
    const hung = deferred();
    first.bus.subscribe(Note, () => hung.promise);
    await send(...range(3));
    await until(() => first.notes.length === 3);
    await first.connection.close();
    const { bus, values } = await service('mail');
    bus.subscribe(Note, () => values().length === 1 && hung.promise);
    await eventually(() => values().length === 3).finally(hung.resolve);
    expect(values().sort()).toEqual(range(3));
  });
});
