import 'reflect-metadata';
import { MessageChannel } from 'node:worker_threads';
import { singleton } from 'tsyringe';
import { HandlerFailed, Subscribe } from 'tsyringe-event-aggregator';
import { unitOfWork } from 'tsyringe-event-aggregator/node';
import { bridge, portTransport, RefusedInput, webSocketTransport } from 'tsyringe-event-aggregator/remote';
import { deferred, isPending, rejection, turn, until } from '../support/async.js';
import { heard, never, Ping, rootOf } from '../support/bus.js';
import { afterTest, cloudEvent, Echo, link, Note, pair, side, tap } from '../support/remote.js';
import { ownPorts, socketPair } from '../support/sockets.js';

type Side = Awaited<ReturnType<typeof side>>;

const fakeClock = () => jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] });
afterEach(() => jest.useRealTimers());

test('close sends 100 events that are queued', async () => {
  const { left, right } = await pair([Note]);
  left.bus.subscribe(Note, turn);
  for (let n = 0; n < 100; n++) left.bus.enqueue(new Note(n));
  await left.link.close();
  await right.link.closed;
  expect([right.notes.length, left.failures]).toEqual([100, []]);
});

describe.each<[string, (side: Side, gate: Promise<void>) => unknown]>([
  ['at an earlier handler', ({ bus }, gate) => (bus.subscribe(Note, () => gate), bus.publishAsync(new Note()))],
  ['in middleware', ({ bus }, gate) => (bus.use({ send: (_, next) => gate.then(next) }), bus.publish(new Note()))],
  ['suspended', ({ bus }, gate) => (void gate.then(bus.suspend().resume), bus.publish(new Note()))],
  ['held for a commit', ({ bus }, gate) => unitOfWork(() => (bus.publish(new Note()), gate))],
])('an event that is %s', (_, hold) => {
  async function closing() {
    const [transport, gate] = [tap(), deferred()];
    const near = await side(transport, { send: [Note] });
    const sent = hold(near, gate.promise);
    const closed = near.link.close();
    expect(await isPending(closed)).toBe(true);
    return { ...near, transport, closed, release: () => (gate.resolve(), sent) };
  }

  test('crosses before close resolves', async () => {
    const { transport, closed, release, failures } = await closing();
    await Promise.all([closed, release()]);
    expect([transport.sent.length, failures]).toEqual([1, []]);
  });

  test('is reported if it takes over 5 s', async () => {
    fakeClock();
    const { transport, closed, release, failures } = await closing();
    await jest.advanceTimersByTimeAsync(5010);
    await closed;
    await release();
    await turn();
    expect([transport.sent, failures]).toMatchObject([[], [{ handler: 'bridge' }]]);
  });
});

test('close waits neither for other classes nor for an event that has crossed', async () => {
  const { bus, link, failures } = await side(tap(), { send: [Note] });
  bus.subscribe([Ping, Note], never);
  bus.publishAsync(new Ping()).catch(() => {});
  bus.publish(new Note());
  expect([await isPending(link.close()), failures]).toEqual([false, []]);
});

test('what waits for a socket whose other end never answers is reported', async () => {
  const [near] = await socketPair();
  fakeClock();
  const { bus, link, failures } = await side(webSocketTransport(near), { send: [Note] });
  bus.publish(new Note());
  await Promise.all([link.close(), jest.advanceTimersByTimeAsync(5000)]);
  expect(failures).toMatchObject([{ error: { message: expect.stringContaining('1 events were not sent') } }]);
});

describe('an event that is sent while its socket closes', () => {
  async function connected() {
    const [near, far] = await socketPair();
    const server = await side(webSocketTransport(far), { receive: [Note] });
    const page = await side(webSocketTransport(near), { send: [Note] });
    page.bus.publish(new Note('in time'));
    await until(() => server.notes.length);
    return { near, server, page };
  }

  test('is reported where it arrives, if the link there has closed', async () => {
    const { server, page } = await connected();
    await server.link.close();
    page.bus.publish(new Note('late'));
    await page.link.closed;
    expect([server.values(), page.failures, server.failures]).toMatchObject([
      ['in time'],
      [],
      [{ error: { message: expect.stringContaining('had stopped receiving') } }],
    ]);
  });

  test('is reported by its sender, if the socket takes no more', async () => {
    const { near, page } = await connected();
    near.close();
    page.bus.publish(new Note('late'));
    await page.link.closed;
    expect(page.failures).toMatchObject([{ error: { message: expect.stringContaining('1 events were not sent') } }]);
  });
});

test("a container's disposal lets an arrival reach all its handlers, and reports those that come later", async () => {
  const [gate, disposer, log] = [deferred(), deferred(), [] as unknown[]];
  @singleton()
  class Reader {
    @Subscribe(Note)
    read({ value }: Note) {
      log.push(value);
    }
    dispose() {
      log.push('disposed');
      return disposer.promise;
    }
  }
  const { container, bus } = rootOf({ subscribers: [Reader] });
  const failures = heard(bus, HandlerFailed);
  bus.subscribe(Note, () => (log.push('first handler'), gate.promise), { priority: 1 });
  const { port1, port2 } = new MessageChannel();
  afterTest(() => port1.close());
  await bridge(bus, portTransport(port1), { receive: [Note] });
  const sender = await side(portTransport(port2), { send: [Note] });
  sender.bus.publish(new Note('early'));
  await until(() => log.length);

  const disposed = container.dispose();
  sender.bus.publish(new Note('while it waits'));
  await until(() => failures.length === 1);
  gate.resolve();
  await until(() => log.includes('disposed'));
  sender.bus.publish(new Note('while a disposer runs'));
  await until(() => failures.length === 2);
  disposer.resolve();
  await disposed;
  expect(log).toEqual(['first handler', 'early', 'disposed']);
  expect(failures[1].error).toEqual(
    new Error("'test.note' arrived after its link had stopped receiving, and was dropped."),
  );
});

test('an event that a transport hands over during the disposal is reported', async () => {
  const { container, bus } = rootOf();
  const [transport, failures] = [tap(), heard(bus, HandlerFailed)];
  await link(bus, transport, { receive: [Note] });
  class Late {
    dispose = () => transport.receiver.event('test.note', cloudEvent());
  }
  container.resolve(Late);
  await container.dispose();
  expect(failures).toMatchObject([{ message: expect.any(RefusedInput) }]);
});

describe.each([
  ['a socket', async () => (await socketPair()).map(webSocketTransport)],
  ["a port of the user's own", async () => ownPorts().map(portTransport)],
])('a command that hangs, from an untrusted peer on %s,', (_, transports) => {
  test('holds close up for 5 s, is reported and aborted, and does not pass for one that never ran', async () => {
    const [near, far] = await transports();
    const [server, page] = [await side(far, { receive: [Echo] }), await side(near, { send: [Echo] })];
    server.bus.handle(Echo, (_, { signal }) => (server.log.push(signal), never()));
    const request = rejection(page.bus.request(new Echo()));
    await until(() => server.log.length);
    fakeClock();
    const closed = server.link.close();
    await jest.advanceTimersByTimeAsync(4999);
    expect(await isPending(closed)).toBe(true);
    await jest.advanceTimersByTimeAsync(1);
    expect(server.failures).toMatchObject([{ error: { message: expect.stringContaining('1 arrivals were still') } }]);
    await closed;
    expect([(await request).message, (server.log[0] as AbortSignal).aborted, server.failures.length]).toEqual([
      expect.stringContaining('the command may have run'),
      true,
      1,
    ]);
  });
});

test('a slow handler of a peer that has left is reported only once close has waited for it', async () => {
  const transport = tap({ trusted: false });
  const { bus, link, failures } = await side(transport, { receive: [Note] });
  const gate = deferred();
  bus.subscribe(Note, () => gate.promise);
  const arrival = transport.receiver.event('test.note', cloudEvent());
  fakeClock();
  transport.receiver.setGone!(new Error('It left.'));
  await jest.advanceTimersByTimeAsync(60_000);
  expect(failures).toEqual([]);
  const closed = link.close();
  await jest.advanceTimersByTimeAsync(5000);
  expect(failures).toHaveLength(1);
  await closed;
  gate.resolve();
  await arrival;
});
