import { jetstreamManager } from '@nats-io/jetstream';
import { NoHandlerError, TimeoutError } from 'tsyringe-event-aggregator';
import { natsTransport } from 'tsyringe-event-aggregator/nats';
import { rejection, until } from '../support/async.js';
import { never } from '../support/bus.js';
import { eventually, range } from '../support/jetstream.js';
import { describeEachServer, NatsServer, natsServer, newPrefix, PATIENT } from '../support/nats-server.js';
import { afterTest, Echo, Note, side } from '../support/remote.js';

describeEachServer('commands', (program) => {
  const server = natsServer(program);
  let prefix: string;
  beforeEach(() => void (prefix = newPrefix()));
  const open = async (options: object, on = server) => {
    const connection = await on.connect();
    return { connection, ...(await side(natsTransport(connection, { prefix }), options)) };
  };

  test('a replica is a responder only while it has a handler', async () => {
    const { bus, connection } = await open({ send: [Echo], receive: [Echo] });
    const isServed = () =>
      connection.request(`${prefix}.commands.test.echo`, 'x', PATIENT).then(
        () => true,
        () => false,
      );
    expect(await isServed()).toBe(false);
    const { unsubscribe } = bus.handle(Echo, () => 1, { channel: 'any' });
    expect(await isServed()).toBe(true);
    unsubscribe();
    expect(await isServed()).toBe(false);
  });

  test.each([
    ['no handler', {}],
    ['no handler inside its `around`', { around: undefined as any }],
  ])('a service that lists a command both ways, with %s, fails no request', async (_, options) => {
    const idle: any = await open({
      send: [Echo],
      receive: [Echo],
      ...('around' in options && { around: (_: any, deliver: any) => deliver(idle.bus) }),
    });
    (await open({ receive: [Echo] })).bus.handle(Echo, ({ value }) => value);
    const other = await open({ send: [Echo] });
    for (const { bus } of [idle, other])
      expect(await Promise.all(range(40).map((n) => bus.request(new Echo(n))))).toEqual(range(40));
  });

  test('a command finds the one among twenty responders that handles its channel', async () => {
    for (const channel of range(20)) {
      const { bus, connection } = await open({ receive: [Echo] });
      bus.handle(Echo, () => channel, { channel });
      await connection.flush();
    }
    const { bus } = await open({ send: [Echo], requestTimeoutMs: 20_000 });
    const channels = range(40).map((n) => n % 20);
    expect(await Promise.all(channels.map((channel) => bus.request(new Echo(), { channel })))).toEqual(channels);
  });

  test('a command that every responder declines is a NoHandlerError', async () => {
    (await open({ receive: [Echo] })).bus.handle(Echo, () => 1, { channel: 'other' });
    await expect((await open({ send: [Echo] })).bus.request(new Echo())).rejects.toBeInstanceOf(NoHandlerError);
  });

  test('a stream that stores the commands does not pass for a responder', async () => {
    const { bus, connection } = await open({ send: [Echo], requestTimeoutMs: 20_000 });
    const { streams } = await jetstreamManager(connection);
    await streams.add({ name: `AUDIT${prefix}`, subjects: [`${prefix}.>`], max_msgs: 2, discard: 'new' });
    await expect(bus.request(new Echo(), { timeoutMs: 100 })).rejects.toBeInstanceOf(TimeoutError);
    await streams.purge(`AUDIT${prefix}`);
    // The stream answers first: with a confirmation, and once it is full with an error.
    const responder = await open({ receive: [Echo] });
    responder.bus.handle(Echo, ({ value }) => streams.info(`AUDIT${prefix}`).then(() => value));
    // Until the server knows of the responder, a request reaches the stream alone, and so is not sent again.
    await responder.connection.flush();
    for (const n of range(4)) expect(await bus.request(new Echo({ stream: n }))).toEqual({ stream: n });
  });

  test.each(['abort', 'time-out', 'death'])("the sender's %s reaches the handler's signal", async (how) => {
    const { bus, log } = await open({ receive: [Echo] });
    bus.handle(Echo, (_, { signal }) => (log.push(signal), never()));
    const sender = await open({ send: [Echo], requestTimeoutMs: how === 'death' ? 1000 : 30_000 });
    const giveUp = new AbortController();
    const asked = rejection(
      sender.bus.request(new Echo(), { signal: giveUp.signal, timeoutMs: how === 'time-out' ? 500 : undefined }),
    );
    await until(() => log.length);
    if (how === 'abort') giveUp.abort();
    if (how === 'death') await sender.connection.close();
    const [signal] = log as AbortSignal[];
    await Promise.all([asked, eventually(() => signal.aborted, 20_000)]);
    expect(signal.reason.name).toBe(how === 'abort' ? 'AbortError' : 'TimeoutError');
  });

  test.each([4096, 3 * 1024 * 1024])(
    'a message or a reply may be as large as max_payload %d, and no larger',
    async (limit) => {
      const own = await new NatsServer(program, `max_payload: ${limit}`).start();
      afterTest(() => own.stop());
      const [left, right] = [await open({ send: [Echo, Note] }, own), await open({ receive: [Echo, Note] }, own)];
      right.bus.handle(Echo, ({ value }) => 'x'.repeat(value));
      expect(await left.bus.request(new Echo(limit - 200))).toHaveLength(limit - 200);
      await expect(left.bus.request(new Echo(limit))).rejects.toMatchObject({
        name: 'RemoteError',
        message: expect.stringContaining('is over'),
      });
      await expect(left.bus.publishAsync(new Note('x'.repeat(limit)))).rejects.toThrow('is over');
      await left.bus.publishAsync(new Note('x'.repeat(limit - 260)));
      await until(() => right.notes.length);
    },
  );
});
