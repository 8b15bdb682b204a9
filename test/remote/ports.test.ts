import { once } from 'node:events';
import { join } from 'node:path';
import { BroadcastChannel, MessageChannel, Worker } from 'node:worker_threads';
import { NoHandlerError, QueueFullError } from 'tsyringe-event-aggregator';
import { portTransport, type Transport } from 'tsyringe-event-aggregator/remote';
import { transportConformance } from 'tsyringe-event-aggregator/testing';
import { rejection, until } from '../support/async.js';
import { never } from '../support/bus.js';
import { afterTest, Echo, link, Note, pair, side } from '../support/remote.js';

function messagePorts() {
  const { port1, port2 } = new MessageChannel();
  return [portTransport(port1), portTransport(port2), () => port1.close()] as const;
}

describe('a MessagePort', () => {
  for (const { name, run } of transportConformance(messagePorts)) test(name, run);
});

describe('a BroadcastChannel', () => {
  const scenarios = transportConformance(() => {
    const channels = [0, 1].map(() => new BroadcastChannel('conformance'));
    return [
      portTransport(channels[0]),
      portTransport(channels[1]),
      () => channels.forEach((channel) => channel.close()),
    ];
  });
  for (const { name, run } of scenarios) test(name, run);
});

test('the conformance suite fails a transport that delivers twice', async () => {
  const [inOrder] = transportConformance(() => {
    const [left, right, cleanUp] = messagePorts();
    const open: Transport['open'] = async (receiver) => {
      const endpoint = await left.open(receiver);
      return { ...endpoint, publish: (packet) => (void endpoint.publish(packet), endpoint.publish(packet)) };
    };
    return [{ open }, right, cleanUp];
  });
  await expect(inOrder.run()).rejects.toThrow(/deep-equal/);
});

describe('a worker', () => {
  async function start(workerData?: string) {
    const worker = new Worker(join(__dirname, 'fixtures/worker.cjs'), { workerData });
    afterTest(() => worker.terminate());
    return { worker, ...(await side(portTransport(worker), { send: [Echo, Note], receive: [Note] })) };
  }

  test("answers commands and sends events, beside the application's own messages", async () => {
    const { worker, bus, values, failures } = await start();
    const own: unknown[] = [];
    worker.on('message', (message) => own.push(message));
    worker.postMessage(null);
    expect(await bus.request(new Echo(new Date(5)))).toEqual(new Date(5));
    expect([values(), own.includes('ready'), failures]).toEqual([[new Date(5)], true, []]);
  });

  test('that exits rejects its pending requests, and later ones', async () => {
    const { worker, bus, link } = await start();
    const pending = ['hang', 'exit'].map((value) => rejection(bus.request(new Echo(value))));
    for (const error of await Promise.all(pending)) expect(error.message).toMatch(/worker exited/);
    await expect(bus.request(new Echo())).rejects.toBeInstanceOf(NoHandlerError);
    expect((await link.closed)!.message).toBe('The worker exited with code 1.');
    await expect(bus.publishAsync(new Note())).rejects.toThrow('the other end of the port is gone');
    const late = await side(portTransport(worker), { send: [Note] });
    await expect(late.bus.publishAsync(new Note())).rejects.toThrow('the other end of the port is gone');
  });

  test('that bridges late gets all that was sent before, once and in order, but for what was given up', async () => {
    const { worker, bus, values } = await start('late');
    const bytes = Uint8Array.of(7);
    bus.publish(new Note(1));
    await rejection(bus.request(new Echo('exit'), { timeoutMs: 1 }));
    const replies = [bus.request(new Echo(2)), bus.request(new Echo(bytes))];
    bytes[0] = 0;
    bus.publish(new Note(3));
    worker.postMessage('bridge');
    expect(await Promise.all(replies)).toEqual([2, Uint8Array.of(7)]);
    expect([await bus.request(new Echo('heard')), values().length]).toEqual([[1, 2, Uint8Array.of(7), 3], 4]);
  });

  test('that exits before it bridges has its events reported', async () => {
    const { worker, bus, failures } = await start('late');
    bus.publish(new Note());
    await worker.terminate();
    expect(failures).toMatchObject([{ error: { message: expect.stringContaining('1 events may be lost') } }]);
  });

  test('that is gone makes way for the link to the next', async () => {
    const first = await start();
    await rejection(first.bus.request(new Echo('exit')));
    const worker = new Worker(join(__dirname, 'fixtures/worker.cjs'));
    afterTest(() => worker.terminate());
    await link(first.bus, portTransport(worker), { send: [Echo, Note] });
    await first.bus.publishAsync(new Note(1));
    expect(await first.bus.request(new Echo('heard'))).toEqual([1]);
  });

  test('is heard while it blocks its thread from its first turn', async () => {
    const { values } = await start('block');
    await until(() => values().length);
    expect(values()).toEqual(['blocking']);
  });

  test.each([
    ['bytes', 2],
    ['80 MB', 160],
  ])('that sends %s and exits in its first turn is heard whole', async (load, count) => {
    const { worker, values, failures } = await start(load);
    await once(worker, 'exit');
    await until(() => values().length === count);
    expect([values().at(-1), failures]).toEqual(['last', []]);
  });

  test('ends by itself once its link is closed', async () => {
    const { worker, bus } = await start();
    const exited = once(worker, 'exit');
    await bus.request(new Echo('close'));
    expect(await exited).toEqual([0]);
  });
});

test.each([
  ['AbortError', (giveUp: AbortController) => ({ signal: giveUp.signal })],
  ['TimeoutError', () => ({ timeoutMs: 200 })],
])("the sender's %s reaches the handler's signal", async (name, optionsOf) => {
  const { left, right } = await pair([Echo]);
  const giveUp = new AbortController();
  right.bus.handle(
    Echo,
    (_, { signal }) => (
      signal.addEventListener('abort', () => right.log.push(signal.reason.name)),
      giveUp.abort(),
      never()
    ),
  );
  await rejection(left.bus.request(new Echo(), optionsOf(giveUp)));
  await until(() => right.log.length);
  expect([right.log, left.failures, right.failures]).toEqual([[name], [], []]);
});

test('`closed` gives nothing at the end that closed, and an error at the other', async () => {
  const { left, right } = await pair([Note]);
  void left.link.close();
  expect(await Promise.all([left.link.closed, right.link.closed])).toEqual([
    undefined,
    new Error('The other end of the port closed its link.'),
  ]);
});

test('a port that is bridged twice runs each event and command once', async () => {
  const [near, far, cleanUp] = messagePorts();
  afterTest(cleanUp);
  const right = await side(far, { receive: [Note, Echo] });
  await link(right.bus, far, { receive: [Note, Echo] });
  right.bus.handle(Echo, () => right.log.push('ran'));
  const left = await side(near, { send: [Note, Echo] });
  for (const n of [1, 2]) {
    left.bus.publish(new Note(n));
    expect(await left.bus.request(new Echo())).toBe(n);
  }
  expect(right.values()).toEqual([1, 2]);
});

test('64 MiB at most are kept for an end that bridges late, and it reports what it has missed', async () => {
  const { port1, port2 } = new MessageChannel();
  afterTest(() => port1.close());
  const left = await side(portTransport(port1), { send: [Note] });
  // A listener of the application's own makes the port drop what the link is not yet there for.
  const dropped = new Promise((resolve) => port2.on('message', (word) => word === 'last' && resolve(word)));
  for (let n = 0; n < 8; n++) left.bus.publish(new Note(new Uint8Array(10_000_000)));
  port1.postMessage('last');
  await dropped;
  const right = await side(portTransport(port2), { receive: [Note] });
  await until(() => right.failures.length);
  expect([right.notes.length, left.failures, right.failures]).toMatchObject([
    6,
    [],
    [{ error: { message: expect.stringMatching(/^2 messages were lost/) } }],
  ]);
});

test('bytes that are sent early reach an end that takes text alone', async () => {
  const [near, far, cleanUp] = messagePorts();
  afterTest(cleanUp);
  const left = await side(near, { send: [Note] });
  for (const value of [Uint8Array.of(7), 'text']) left.bus.publish(new Note(value));
  const open: Transport['open'] = (receiver) =>
    far.open({
      events: receiver.events,
      commands: [],
      event: (name, text) => receiver.event(name, text),
      command() {},
      fail() {},
    });
  const right = await side({ open }, { receive: [Note] });
  await until(() => right.notes.length === 2);
  expect([right.values(), right.failures]).toEqual([[Uint8Array.of(7), 'text'], []]);
});

test.each(['ticket', 'from'])('a frame whose %s is not text is reported, and gets no answer', async (key) => {
  const { port1, port2 } = new MessageChannel();
  afterTest(() => port1.close());
  const { failures } = await side(portTransport(port1), { receive: [Echo] });
  const tickets: unknown[] = [];
  port2.on('message', ({ kind, ticket }) => kind === 'reply' && tickets.push(ticket));
  port2.postMessage({ eventAggregator: 1, kind: 'command', name: 'unknown', ticket: 'bad', [key]: [[]] });
  port2.postMessage({ eventAggregator: 1, kind: 'command', name: 'unknown', ticket: 'good' });
  await until(() => tickets.length);
  expect([tickets, failures]).toMatchObject([['good'], [{ error: expect.any(TypeError) }]]);
});

test('a send after the other end has closed is a failure, until it opens again', async () => {
  const [near, far, cleanUp] = messagePorts();
  afterTest(cleanUp);
  const left = await side(near, { send: [Note, Echo] });
  await (await side(far, { receive: [Note] })).link.close();
  await rejection(left.bus.request(new Echo()));
  await expect(left.bus.publishAsync(new Note())).rejects.toThrow('the other end of the port is closed');
  const right = await side(far, { receive: [Note] });
  await until(() => (left.bus.publish(new Note()), right.notes.length));
});

test('a new link does not take for its own the close that an earlier one left unread', async () => {
  const [near, far, cleanUp] = messagePorts();
  afterTest(cleanUp);
  for (const round of [1, 2]) {
    const [left, right] = [await side(near, { send: [Echo] }), await side(far, { receive: [Echo] })];
    right.bus.handle(Echo, () => round);
    expect(await left.bus.request(new Echo())).toBe(round);
    await Promise.all([left.link.close(), right.link.close()]);
  }
});

test('a port that is not read refuses more than 100,000 events, and takes more once it is', async () => {
  const { port1, port2 } = new MessageChannel();
  afterTest(() => port1.close());
  let read = 0;
  const receiver = {
    events: [],
    commands: [],
    event: async () => (read++, { status: 'handled' as const }),
    command() {},
    fail() {},
  };
  const sender = await portTransport(port1).open(receiver);
  const send = () => sender.publish({ name: 'n', id: '', payload: '' });
  for (let n = 0; n < 100_000; n++) void send();
  expect(send).toThrow(QueueFullError);
  await portTransport(port2).open(receiver);
  await until(() => read === 100_000);
  await sender.request({ name: 'n', id: '', payload: '' }, new AbortController().signal);
  expect(send).not.toThrow();
});
