import { once } from 'node:events';
import ReconnectingSocket from 'partysocket/ws';
import { NoHandlerError, QueueFullError, TimeoutError } from 'tsyringe-event-aggregator';
import { Message, Reconnected, webSocketTransport } from 'tsyringe-event-aggregator/remote';
import { transportConformance } from 'tsyringe-event-aggregator/testing';
import { WebSocket } from 'ws';
import { deferred, isPending, rejection, until } from '../support/async.js';
import { heard, never, silenceConsole } from '../support/bus.js';
import { afterTest, Echo, link, Note, side } from '../support/remote.js';
import { closeCodeOf, dial, listen, serve, socketPair } from '../support/sockets.js';

function reconnecting(url: string) {
  const socket = new ReconnectingSocket(url, [], { WebSocket, minReconnectionDelay: 10, maxReconnectionDelay: 50 });
  afterTest(() => socket.close());
  return socket;
}

describe.each([
  ['a socket of ws', dial],
  ['a socket that reconnects', reconnecting],
])('%s', (_, connect) => {
  const scenarios = transportConformance(async () => {
    const { server, url } = await listen();
    const near = connect(url);
    const [far] = await once(server, 'connection');
    // It must not come back, to wait for a link that this server does not give it.
    near.addEventListener('close', () => near.close());
    return [webSocketTransport(near), webSocketTransport(far)];
  });
  for (const { name, run } of scenarios) test(name, run);
});

test('bytes go as a binary message, and the rest as text', async () => {
  const { bus, page } = await serve();
  bus.handle(Echo, ({ value }) => value);
  const { socket, bus: pageBus, values } = await page();
  const value = { bytes: new Uint8Array(500_000).fill(7), none: new ArrayBuffer(0), floats: Float64Array.of(1.5) };
  expect(await pageBus.request(new Echo(value))).toEqual(value);
  const sizes: unknown[] = [];
  socket.on('message', (data: ArrayBuffer, isBinary) => sizes.push(isBinary && Math.round(data.byteLength / 10_000)));
  for (const each of [value, 'é\n']) bus.publish(new Note(each));
  await until(() => values().length === 2);
  expect([values(), sizes]).toEqual([
    [value, 'é\n'],
    [50, false],
  ]);
});

test('an event is encoded once for all sockets, and again for each send', async () => {
  let encoded = 0;
  @Message('test.counted')
  class Counted {
    value = 1;
    toJSON() {
      return (encoded++, { value: this.value });
    }
  }
  const { bus, page } = await serve({ send: [Counted] });
  const seen = [];
  for (let n = 0; n < 3; n++) seen.push(heard((await page({ receive: [Counted] })).bus, Counted));
  const event = new Counted();
  bus.publish(event);
  event.value = 2;
  await bus.publishAsync(event);
  for (const each of seen) await until(() => each.length === 2);
  expect([encoded, seen.map((each) => each.map(({ value }) => value).join())]).toEqual([2, ['1,2', '1,2', '1,2']]);
});

test.each([0, 1])('what end %p sends before the other has bridged arrives once, in order', async (first) => {
  const sockets = await socketPair();
  const greeting = once(sockets[1 - first], 'message');
  const left = await side(webSocketTransport(sockets[first]), { send: [Note, Echo] });
  left.bus.publish(new Note(1));
  await rejection(left.bus.request(new Echo('given up'), { timeoutMs: 1 }));
  const reply = left.bus.request(new Echo(2));
  await greeting;
  const right = await side(webSocketTransport(sockets[1 - first]), { receive: [Note, Echo] });
  right.bus.handle(Echo, ({ value }) => right.notes.push(new Note(value)));
  expect([await reply, right.values()]).toEqual([2, [1, 2]]);
});

test('a socket that closed before it was bridged settles `closed`, and leaves no subscription', async () => {
  const [near, far] = await socketPair();
  near.close();
  await once(far, 'close');
  const { bus, link, failures } = await side(webSocketTransport(far), { send: [Note] }, false);
  expect([await link.closed, bus.hasSubscribers(Note), failures]).toEqual([
    new Error('The socket is closed.'),
    false,
    [],
  ]);
});

test('a socket that cannot connect says why, and reports the events that waited', async () => {
  const { url, stop } = await listen();
  await stop();
  const { bus, link, failures } = await side(webSocketTransport(dial(url)), { send: [Note] });
  bus.publish(new Note());
  expect((await link.closed)!.message).toContain('ECONNREFUSED');
  expect(failures).toMatchObject([{ error: { message: expect.stringContaining('1 events were not sent') } }]);
});

test('a lost socket rejects its request, aborts the handler, and fails no publisher', async () => {
  const { bus, page, links, failures, log } = await serve();
  bus.handle(Echo, (_, { signal }) => (log.push(signal), never()));
  const ada = await page();
  const request = rejection(ada.bus.request(new Echo()));
  await until(() => log.length);
  ada.socket.terminate();
  await bus.publishAsync(new Note());
  expect((await request).message).toBe(
    'No reply will come, and the command may have run. The socket closed with code 1006.',
  );
  await links[0].closed;
  await bus.publishAsync(new Note());
  expect([(log[0] as AbortSignal).aborted, bus.hasSubscribers(Note), failures]).toEqual([true, false, []]);
  await expect(ada.bus.request(new Echo())).rejects.toBeInstanceOf(NoHandlerError);
});

test('a socket closes with its link, and takes no second one', async () => {
  const { page, links } = await serve();
  const { socket, bus, link: first } = await page();
  await expect(link(bus, webSocketTransport(socket), {})).rejects.toThrow('has had a link already');
  const [code] = await Promise.all([closeCodeOf(socket), first.close()]);
  expect([code, await first.closed, (await links[0].closed)!.message]).toEqual([
    1000,
    undefined,
    'The socket closed with code 1000: "The link closed".',
  ]);
  expect(() => webSocketTransport('ws://server' as any)).toThrow('pass a WebSocket');
});

test('a trusted socket refuses sends while it is full, and once it has closed', async () => {
  const [near, far] = await socketPair();
  const { bus, link } = await side(webSocketTransport(far), { send: [Note], trusted: true }, false);
  const note = new Note('x'.repeat(1_000_000));
  for (let n = 0; n < 68; n++) await bus.publishAsync(note);
  expect((await rejection(bus.publishAsync(note))).errors).toEqual([expect.any(QueueFullError)]);
  near.close();
  await link.closed;
  await expect(bus.publishAsync(note)).rejects.toThrow('the socket is closed');
});

describe('with a socket that reconnects', () => {
  async function connected() {
    const first = await serve({ send: [Note], receive: [Echo, Note] });
    first.bus.handle(Echo, ({ value }) => (value === 'hang' ? (first.log.push(value), never()) : value));
    const socket = reconnecting(first.url);
    const page = await side(webSocketTransport(socket), { send: [Echo, Note], receive: [Note] });
    const gaps = heard(page.bus, Reconnected);
    await page.bus.request(new Echo());
    return { first, socket, page, gaps };
  }

  test.each(['crashes', 'closes its link'])('the link goes on after the server %s', async (how) => {
    const { first, socket, page, gaps } = await connected();
    const inFlight = rejection(page.bus.request(new Echo('hang')));
    await until(() => first.log.length);
    const lost = once(socket, 'close');
    // The disposed bus has nobody to tell of the command that it aborts.
    silenceConsole();
    first.server.close();
    if (how === 'crashes') await first.stop();
    else first.bus.dispose();
    await Promise.all([inFlight, lost]);

    await page.bus.publishAsync(new Note('meanwhile'));
    await expect(page.bus.request(new Echo('given up'), { timeoutMs: 1 })).rejects.toBeInstanceOf(TimeoutError);
    const reply = page.bus.request(new Echo('waited'));
    expect(gaps).toEqual([]);
    const second = await serve({ send: [Note], receive: [Echo, Note] }, first.port);
    second.bus.subscribe(Note, ({ value }) => second.log.push(value));
    second.bus.handle(Echo, ({ value }) => second.log.push(value));
    await reply;
    expect([second.log, gaps.length, page.failures]).toEqual([['meanwhile', 'waited'], 1, []]);
    second.bus.publish(new Note('again'));
    await until(() => page.values().includes('again'));
    expect(await isPending(page.link.closed)).toBe(true);
  });

  test('what does not fit while it is away is reported, and fails no publisher', async () => {
    const { first, socket, page } = await connected();
    await Promise.all([once(socket, 'close'), first.stop()]);
    for (let n = 0; n < 3; n++) await page.bus.publishAsync(new Note('x'.repeat(1_000_000)));
    expect(page.failures).toMatchObject([{ error: expect.any(QueueFullError) }]);
    await expect(page.bus.request(new Echo())).rejects.toBeInstanceOf(QueueFullError);
    const second = await serve({ receive: [Note] }, first.port);
    const notes = heard(second.bus, Note);
    await until(() => notes.length === 2);
  });

  test('a page that is cut off is told why, and comes back', async () => {
    const { first, page, gaps } = await connected();
    const gate = deferred();
    first.bus.subscribe(Note, () => gate.promise);
    for (let n = 0; n < 1001; n++) page.bus.publish(new Note());
    await until(() => gaps.length);
    gate.resolve();
    expect(page.failures).toMatchObject([
      { error: { message: expect.stringMatching(/code 4005.*in their handlers/) } },
    ]);
  });

  test('closing the socket for good settles `closed`', async () => {
    const { socket, page } = await connected();
    socket.close();
    expect(await page.link.closed).toBeInstanceOf(Error);
  });
});

test('an event that cannot be encoded fails its publisher once, however many sockets there are', async () => {
  const { bus, page } = await serve();
  for (let n = 0; n < 3; n++) await page();
  const { errors } = await rejection(bus.publishAsync(new Note('x'.repeat(2_000_000))));
  expect(errors).toMatchObject([{ message: expect.stringContaining('is over 1 MiB') }]);
});

test('a transport that wraps a socket, and forgets that it is untrusted, is refused', async () => {
  const inner = webSocketTransport((await socketPair())[1]);
  await expect(side({ open: (receiver) => inner.open(receiver) }, {})).rejects.toThrow('`trusted: false`');
  await side({ ...inner, open: (receiver) => inner.open(receiver) }, {});
});
