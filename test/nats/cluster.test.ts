import { setTimeout as delay } from 'node:timers/promises';
import { jetstreamManager } from '@nats-io/jetstream';
import { jetStreamTransport } from 'tsyringe-event-aggregator/nats';
import { fail } from '../support/bus.js';
import { deployment, eventually, range, textsOf } from '../support/jetstream.js';
import { describeEachServer, startCluster } from '../support/nats-server.js';
import { afterTest, Note, side } from '../support/remote.js';

const EVENTS = 10_000;

describeEachServer('a cluster of three', (program) => {
  test("confirms and handles all of 10,000 events, though the stream's leader is killed midway", async () => {
    const servers = await startCluster(program);
    afterTest(() => Promise.all([...servers.values()].map((server) => server.stop())));
    const open = async (at: string, service: string, classes: object) =>
      side(jetStreamTransport(await servers.get(at)!.connect(), { service, replicas: 3 }), classes);
    const receiver = await open('n0', 'mail', { receive: [Note] });
    const { streams } = await jetstreamManager(await servers.get('n0')!.connect(), { checkAPI: false });
    const infos = await Promise.all(['BUS', 'BUS_DEAD', 'BUS_PLACES'].map((name) => streams.info(name)));
    expect(infos.map(({ config }) => config.num_replicas)).toEqual([3, 3, 3]);

    // The sender keeps its own server, since a send while disconnected fails by design.
    const leader = infos[0].cluster!.leader!;
    const sender = await open(leader === 'n1' ? 'n2' : 'n1', 'sender', { send: [Note] });
    const handled = new Set<number>();
    let killed: Promise<void> | undefined;
    let [next, sentAtKill] = [0, 0];
    receiver.bus.subscribe(Note, ({ value }) => {
      if (handled.add(value).size === EVENTS / 2 && !killed) [killed, sentAtKill] = [servers.get(leader)!.kill(), next];
    });
    const send = async () => {
      for (let n; (n = next++) < EVENTS;) {
        // It keeps close to the receiver, so that the fault strikes both of them at work.
        while (!killed && n > handled.size + 1000) await delay(5);
        await sender.bus.publishAsync(new Note(n));
      }
    };
    await Promise.all(range(100).map(send));
    await eventually(() => handled.size === EVENTS, 90_000);
    expect([sentAtKill < EVENTS, textsOf(sender.failures), textsOf(receiver.failures)]).toEqual([true, [], []]);
    // What was sent again was stored once.
    await eventually(() =>
      streams.info('BUS').then(
        ({ state }) => state.messages === EVENTS,
        () => false,
      ),
    );
  }, 180_000);

  test('takes a message that a full stream has refused once there is room, and not for stored before', async () => {
    const servers = await startCluster(program);
    afterTest(() => Promise.all([...servers.values()].map((server) => server.stop())));
    const { service, manager, stream, dead } = deployment(servers.get('n0')!);
    const mail = await service('mail', { replicas: 3, maxAttempts: 1 });
    const sender = await service('sender');
    const failing = mail.bus.subscribe(Note, fail('no'));
    const { streams, consumers } = await manager();
    const send = () => sender.bus.publishAsync(new Note('x'.repeat(5000)), { id: 'same' });
    for (const name of [stream, dead]) await streams.update(name, { max_bytes: 3000, discard: 'new' });

    await expect(send()).rejects.toThrow(/maximum bytes/);
    await streams.update(stream, { max_bytes: -1 });
    await send();
    const consumer = () => consumers.info(stream, 'mail~~test~note');
    await eventually(async () => (await consumer()).delivered.consumer_seq >= 4);
    // The record of its last attempt, and no more of those.
    expect([(await consumer()).num_ack_pending, (await streams.info(dead)).state.messages]).toEqual([1, 1]);
    await streams.update(dead, { max_bytes: -1 });
    await eventually(async () => !(await consumer()).num_ack_pending);
    expect([(await mail.letters()).length, mail.notes.length]).toEqual([1, 1]);

    // A duplicate that is only not yet agreed on is not stored again.
    failing.unsubscribe();
    const counts = await Promise.all(range(3).map(() => mail.transport.replayDeadLetters()));
    expect(counts.sort()).toEqual([0, 0, 1]);
  }, 180_000);
});
