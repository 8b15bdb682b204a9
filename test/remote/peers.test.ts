import { once } from 'node:events';
import { MessageChannel } from 'node:worker_threads';
import { portTransport, webSocketTransport } from 'tsyringe-event-aggregator/remote';
import { transportConformance } from 'tsyringe-event-aggregator/testing';
import type { WebSocket } from 'ws';
import { isPending, turn, until } from '../support/async.js';
import { heard, never } from '../support/bus.js';
import { runNode } from '../support/process.js';
import { cloudEvent, Echo, Note, side } from '../support/remote.js';
import { closeCodeOf, frame, ownPorts, serve, socketPair } from '../support/sockets.js';

const GREETING = frame({ kind: 'open' });
const command = (ticket: number) =>
  frame({ kind: 'command', name: 'test.echo', ticket: String(ticket) }, cloudEvent({ type: 'test.echo' }));
const repeat = (count: number, action: (n: number) => unknown) => Array.from({ length: count }, (_, n) => action(n));

const fakeClock = () => jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] });
afterEach(() => jest.useRealTimers());

describe('a peer on a socket', () => {
  test.each<[string, number, RegExp, (socket: WebSocket) => unknown]>([
    ['sends no JSON', 4007, /no frame/, (socket) => socket.send('{broken')],
    ['sends other JSON', 4007, /no frame/, (socket) => socket.send('null')],
    ['sends other bytes', 4007, /no frame/, (socket) => socket.send(Buffer.alloc(4000))],
    [
      'sends a ticket that is no text',
      4007,
      /no frame/,
      (socket) => socket.send(frame({ kind: 'command', ticket: [] })),
    ],
    ['sends text that is not UTF-8', 1007, /no frame/, (socket) => socket.send(Buffer.of(255), { binary: false })],
    ['starts a huge message', 1009, /maxBytes/, (socket) => socket.send(Buffer.alloc(2_000_000), { fin: false })],
    ['floods', 4004, /a second/, (socket) => repeat(30_000, () => socket.send(frame({ kind: 'pong' })))],
    [
      'floods with large messages',
      4004,
      /a second/,
      (socket) => repeat(100, () => socket.send(frame({ kind: 'pong' }, 'x'.repeat(1_000_000)))),
    ],
    ['has too many commands running', 4005, /handlers/, (socket) => repeat(1001, (n) => socket.send(command(n)))],
    ['uses one ticket twice', 4007, /no frame/, (socket) => repeat(2, () => socket.send(command(0)))],
  ])('that %s is cut off with %p, and reported once', async (_, code, reason, misbehave) => {
    const { bus, connect, page, links, reasons } = await serve();
    bus.handle(Echo, ({ value }) => (value === 'healthy' ? value : never()));
    const [socket, healthy] = [await connect(), await page()];
    // So that a loaded machine does not slow a flood to a rate that is allowed.
    jest.spyOn(Date, 'now').mockReturnValue(Date.now());
    socket.send(GREETING);
    misbehave(socket);
    expect([await closeCodeOf(socket), (await links[0].closed)!.message]).toEqual([
      code,
      expect.stringMatching(reason),
    ]);
    expect([await healthy.bus.request(new Echo('healthy')), reasons()]).toEqual([
      'healthy',
      [expect.stringMatching(reason)],
    ]);
  });

  test.each([
    ['events', () => frame({ kind: 'event', name: 'test.note' }, '{')],
    ['commands', (n: number) => frame({ kind: 'command', name: 'test.echo', ticket: String(n) }, '{')],
  ])('whose %s are refused over 100 times in a minute is cut off', async (_, refused) => {
    const { connect, reasons } = await serve({ receive: [Note, Echo] });
    const socket = await connect();
    const now = jest.spyOn(Date, 'now').mockReturnValue(Date.now());
    socket.send(GREETING);
    repeat(100, (n) => socket.send(refused(n)));
    await until(() => reasons().length === 100);
    now.mockReturnValue(Date.now() + 60_000);
    const code = closeCodeOf(socket);
    repeat(500, (n) => socket.send(refused(100 + n)));
    await until(() => reasons().length > 201);
    expect(reasons().slice(201)).toEqual([expect.stringContaining('were refused')]);
    expect([await code, reasons().length]).toEqual([4006, 202]);
  });

  test('that stops reading is cut off, while 100,000 events are published and another page gets them all', async () => {
    // On a loaded machine the server would stop waiting before the page had read as far as the close code.
    fakeClock();
    const { bus, connect, page, reasons } = await serve();
    const [stalled, healthy] = [await connect(), await page()];
    stalled.send(GREETING);
    await once(stalled, 'message');
    stalled.pause();
    let code: Promise<number> | undefined;
    for (let n = 1; n <= 100_000; n++) {
      await bus.publishAsync(new Note(n));
      if (n % 1000 === 0) await until(() => healthy.notes.length === n);
      if (!code && reasons().length) [code] = [closeCodeOf(stalled), stalled.resume()];
    }
    expect([await code, reasons(), healthy.failures]).toEqual([4003, [expect.stringContaining('unread')], []]);
  }, 180_000);

  test('that asks and never reads the replies is cut off', async () => {
    const { bus, connect, links } = await serve();
    bus.handle(Echo, () => 'x'.repeat(500_000));
    const socket = await connect();
    socket.pause();
    socket.send(GREETING);
    repeat(100, (n) => socket.send(command(n)));
    expect((await links[0].closed)!.message).toContain('unread');
  });

  test('that never bridges is sent nothing, and is cut off when 4 MiB wait for it', async () => {
    const { bus, connect, links } = await serve();
    const socket = await connect();
    socket.on('message', (data: Buffer) => expect(String(data)).toContain('"open"'));
    for (let n = 0; n < 6; n++) await bus.publishAsync(new Note('x'.repeat(1_000_000)));
    expect([await isPending(links[0].closed), await closeCodeOf(socket)]).toEqual([false, 4003]);
  });

  test.each([
    ['never answers the greeting', frame({ kind: 'pong' }), 10_000, 4001],
    ['has gone without a word', GREETING, 60_000, 4002],
  ])('that %s is cut off in time', async (_, first, limitMs, code) => {
    const [near, far] = await socketPair();
    fakeClock();
    const { link, failures } = await side(webSocketTransport(far), {});
    near.send(first);
    await once(far, 'message');
    jest.advanceTimersByTime(limitMs - 1);
    expect(await isPending(link.closed)).toBe(true);
    jest.advanceTimersByTime(1);
    expect([await closeCodeOf(near), failures.length]).toEqual([code, 1]);
  });

  test('that is idle stays, and so does one that keeps to the rate', async () => {
    const [near, far] = await socketPair();
    fakeClock();
    const server = await side(webSocketTransport(far), { receive: [Note] });
    const page = await side(webSocketTransport(near), { send: [Note] });
    for (let second = 1; second <= 10; second++) {
      repeat(990, () => page.bus.publish(new Note()));
      await until(() => server.notes.length === second * 990);
      jest.advanceTimersByTime(1000);
    }
    let pongs = 0;
    far.on('message', (data: Buffer) => String(data).includes('pong') && pongs++);
    for (let step = 0; pongs < 5; step++) {
      jest.advanceTimersByTime(5000);
      for (let round = 0; round < 10; round++) await turn();
      expect([server.failures, page.failures, step < 200]).toEqual([[], [], true]);
    }
  });
});

describe("a port of the user's own", () => {
  for (const { name, run } of transportConformance(() => ownPorts().map(portTransport) as never)) test(name, run);

  async function connect() {
    const [near, far] = ownPorts();
    const both = { send: [Note], receive: [Note] };
    const [server, page] = [await side(portTransport(far), both, false), await side(portTransport(near), both)];
    server.bus.publish(new Note());
    await until(() => page.notes.length);
    return { near, far, server, page };
  }

  test('carries any amount to an end that reads, and cuts off one that stops', async () => {
    const { near, server, page } = await connect();
    const note = new Note('x'.repeat(500_000));
    for (let n = 2; n <= 20; n++) {
      await server.bus.publishAsync(note);
      await until(() => page.notes.length === n);
    }
    near.isRead = false;
    for (let n = 0; n < 20; n++) await server.bus.publishAsync(note);
    expect([(await server.link.closed)!.message, server.failures.length]).toEqual([
      expect.stringContaining('unread'),
      1,
    ]);
  });

  test('cuts off an end that floods, and tells it why', async () => {
    const { server, page } = await connect();
    const notes = heard(server.bus, Note);
    fakeClock();
    repeat(6000, () => page.bus.publish(new Note()));
    expect((await page.link.closed)!.message).toMatch(/cut this one off.*a second/);
    expect([notes.length < 5000, server.failures.length]).toEqual([true, 1]);
  });

  test('cuts off an end that never bridges', async () => {
    fakeClock();
    const { link } = await side(portTransport(ownPorts()[0]), { send: [Note] });
    jest.advanceTimersByTime(10_000);
    expect((await link.closed)!.message).toContain('did not answer the greeting');
  });

  test('that throws fails no publisher', async () => {
    const { far, server } = await connect();
    far.postMessage = () => JSON.parse('not open');
    await server.bus.publishAsync(new Note());
    expect([await server.link.closed, server.failures.length]).toEqual([new Error('The port refused a message.'), 1]);
  });
});

test('a MessagePort that is closed already settles `closed`', async () => {
  const { port1 } = new MessageChannel();
  port1.close();
  await once(port1, 'close');
  expect(await (await side(portTransport(port1), {})).link.closed).toEqual(new Error('The port closed.'));
});

test('100 healthy sockets miss nothing beside others that stall, flood, stay mute or send garbage, in a small heap', async () => {
  const { status, stdout, stderr } = await runNode(
    '--max-old-space-size=96',
    '--expose-gc',
    'test/remote/fixtures/crowd.cjs',
  );
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  const { complete, failedPublishers, cutOff, links, heapsMb } = JSON.parse(stdout);
  expect({ complete, failedPublishers, links }).toEqual({ complete: 100, failedPublishers: 0, links: 100 });
  expect(cutOff).toEqual(['no frame', 'messages a second', 'unread'].sort());
  expect(heapsMb.at(-1) - heapsMb[1]).toBeLessThan(2);
}, 120_000);

describe('what a page sends on to other pages', () => {
  const both = { send: [Note], receive: [Note] };
  const note = (fields: object) => frame({ kind: 'event', name: 'test.note' }, cloudEvent(fields));

  test.each([
    ['large events', 20, 'x'.repeat(500_000)],
    ['events of wide characters', 20, '語'.repeat(200_000)],
    ['small events', 1100, 'x'.repeat(3800)],
  ])('in a burst of %s is less than one may have unread', async (_, count, value) => {
    const { connect, links, bus } = await serve(both);
    const [loud, mute] = [await connect(), await connect()];
    const notes = heard(bus, Note);
    const bytes = Buffer.byteLength(value) + 250;
    jest.spyOn(Date, 'now').mockReturnValue(Date.now());
    loud.send(GREETING);
    for (let n = 1; n <= count && loud.readyState === loud.OPEN; n++) {
      loud.send(note({ data: { value } }));
      if (n % 100 === 0) await until(() => notes.length === n || loud.readyState !== loud.OPEN);
    }
    await until(() => notes.length === count || loud.readyState !== loud.OPEN);
    expect(notes.length * bytes).toBeLessThan(4 * 1024 * 1024);
    expect([await isPending(links[1].closed), mute.readyState]).toEqual([true, mute.OPEN]);
  });

  test('has a short envelope, which no other page refuses', async () => {
    const { connect, page, reasons } = await serve(both);
    const [loud, other] = [await connect(), await page({ receive: [Note] })];
    const sizes: number[] = [];
    other.socket.on('message', (data: Buffer) => sizes.push(data.byteLength));
    const long = `urn:bus::${'x'.repeat(5000)}`;
    loud.send(GREETING);
    for (const fields of [{ id: long }, { source: long }, { busvia: JSON.stringify(Array(64).fill(long)) }])
      loud.send(note(fields));
    await until(() => other.notes.length + other.failures.length + reasons().length === 3);
    expect([other.failures, reasons()]).toEqual([[], [expect.stringContaining('over 1024 characters')]]);
    expect(Math.max(...sizes)).toBeLessThan(5000);
  });
});
