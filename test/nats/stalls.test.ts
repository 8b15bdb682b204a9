import { setTimeout as delay } from 'node:timers/promises';
import { jetStreamTransport } from 'tsyringe-event-aggregator/nats';
import { Message } from 'tsyringe-event-aggregator/remote';
import { deferred, until } from '../support/async.js';
import { heard } from '../support/bus.js';
import { deployment, eventually, range, textsOf } from '../support/jetstream.js';
import { describeEachServer, describeWithNats, natsServer } from '../support/nats-server.js';
import { Note, side } from '../support/remote.js';

const CONSUMER = 'mail~~test~note';

@Message('test.other')
class Other {}

describeWithNats('unheard events', () => {
  const server = natsServer();

  test('do not stop the channel that is heard, though there are 10,000 of them', async () => {
    const { service, manager, dead } = deployment(server);
    const [mail, sender] = [await service('mail', { unheard: 2000 }), await service('sender')];
    for (const batch of range(10))
      await Promise.all(range(1000).map(() => sender.bus.publishAsync(new Note(batch), { channel: 'other' })));
    await sender.bus.publishAsync(new Note('heard'));
    const { streams } = await manager();
    await eventually(async () => mail.notes.length && (await streams.info(dead)).state.messages === 10_000, 100_000);
    expect([mail.values(), mail.failures.length, (await mail.letters()).length]).toEqual([['heard'], 1, 10_000]);
  }, 120_000);

  test('do not each wait in turn, where a class has one event in flight', async () => {
    const { service } = deployment(server);
    const [mail, sender] = [await service('mail', { unheard: 2000, concurrency: 1 }), await service('sender')];
    await Promise.all(range(100).map((n) => sender.bus.publishAsync(new Note(n), { channel: n })));
    await sender.bus.publishAsync(new Note('heard'));
    // One wait after another would take 200 s.
    await eventually(() => mail.notes.length);
    expect(await mail.letters()).toHaveLength(100);
  });

  test('wait for their subscriber however old they are', async () => {
    const { service, send, manager, stream } = deployment(server);
    await send(1);
    const now = Date.now.bind(Date);
    jest.spyOn(Date, 'now').mockImplementation(() => now() + 3600_000);
    const { bus, letters } = await service('mail', { from: 'start' }, false);
    const { consumers } = await manager();
    await eventually(async () => (await consumers.info(stream, CONSUMER)).delivered.consumer_seq >= 3);
    const late = heard(bus, Note);
    await until(() => late.length);
    expect(await letters()).toEqual([]);
  });
});

describeEachServer('events that expire', (program) => {
  const server = natsServer(program);
  const EXPIRED = /expired or were purged before the consumer mail~~test~note.*max_age/;

  function shortLived() {
    const made = deployment(server);
    const emptied = async () => {
      const { streams } = await made.manager();
      await eventually(async () => !(await streams.info(made.stream)).state.messages);
    };
    return { ...made, emptied, mail: (options = {}) => made.service('mail', { maxAgeMs: 2000, ...options }) };
  }

  test('while the service is down are reported once', async () => {
    const { mail, send, emptied } = shortLived();
    await (await mail()).link.close();
    await send(1, 2, 3);
    await emptied();
    const { failures, link } = await mail();
    await link.close();
    expect([textsOf(failures), (await mail()).failures]).toEqual([[expect.stringMatching(/messages 1 to 3/)], []]);
  });

  test('behind a slow handler are reported', async () => {
    const { mail, send, emptied } = shortLived();
    const { bus, failures, link } = await mail({ concurrency: 1 });
    const gate = deferred();
    bus.subscribe(Note, () => gate.promise);
    await send(1, 2, 3);
    await emptied().finally(gate.resolve);
    await link.close();
    expect(textsOf(failures)).toEqual([expect.stringMatching(EXPIRED)]);
  });

  test('after they were handled, or of other classes, are not reported', async () => {
    const { mail, send, emptied, prefix } = shortLived();
    const first = await mail();
    await send(1);
    const { bus } = await side(jetStreamTransport(await server.connect(), { service: 'a', prefix }), { send: [Other] });
    await bus.publishAsync(new Other());
    await emptied();
    // Several looks at the stream.
    await delay(1200);
    const second = await mail();
    await first.link.close();
    expect([first.values(), first.failures, second.failures]).toEqual([[1], [], []]);
  });
});
