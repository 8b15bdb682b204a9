import { MessageChannel } from 'node:worker_threads';
import { EventAggregator, type MessageContext, retry, Subscribe } from 'tsyringe-event-aggregator';
import { afterCommit, correlate, unitOfWork } from 'tsyringe-event-aggregator/node';
import { bridge, Message, portTransport } from 'tsyringe-event-aggregator/remote';
import { deferred, turn } from '../support/async.js';
import { Ping, Pong, rootOf } from '../support/bus.js';
import { dropped, expectCollected } from '../support/gc.js';
import { byVerb, VERBS } from './verbs.js';

function contextsOf(bus: EventAggregator, type: any) {
  const contexts: Pick<MessageContext, 'id' | 'metadata'>[] = [];
  bus.subscribe(type, (_, { id, metadata }) => void contexts.push({ id, metadata }));
  return contexts;
}

function correlated(options?: Parameters<typeof rootOf>[0]) {
  const { bus } = rootOf(options);
  bus.use(correlate({ inherit: ['tenant'] }));
  return { bus, pongs: contextsOf(bus, Pong) };
}

describe.each(VERBS)('by %s', (verb) => {
  function listening() {
    const kit = byVerb(verb);
    const seen: Pick<MessageContext, 'id' | 'metadata'>[] = [];
    kit.bus.use(correlate({ inherit: ['tenant', 'locale', 'constructor'] }));
    kit.listen((_, { id, metadata }) => void seen.push({ id, metadata }));
    return { ...kit, seen };
  }

  test('a send from outside starts a flow, with an id of its own', async () => {
    const { send, seen, settled } = listening();
    send();
    send();
    await settled();
    expect(seen).toEqual(seen.map(({ id }) => ({ id: expect.stringMatching(/./), metadata: { correlationId: id } })));
    expect(new Set(seen.map(({ id }) => id)).size).toBe(2);
  });

  test('a send from a handler, after an await too, gets its cause, its flow and the inherited keys alone', async () => {
    const { bus, send, seen, settled } = listening();
    bus.subscribe(Ping, () => bus.publish(new Pong(), { id: 'second' }));
    bus.subscribe(Pong, async () => (send(), await turn(), send()));
    bus.publish(new Ping(), { id: 'first', metadata: { tenant: 'acme', token: 'secret' } });
    await settled();
    const metadata = { correlationId: 'first', causationId: 'second', tenant: 'acme' };
    expect(seen.map((each) => each.metadata)).toEqual([metadata, metadata]);
  });

  test('what the sender sets is kept, and its options are not written to', async () => {
    const { bus, send, seen, settled } = listening();
    const own = { id: 'mine', metadata: { correlationId: 'flow', causationId: 'cause', tenant: '' } };
    const shared = { metadata: {} };
    bus.subscribe(Ping, () => (send(0, 0, own), send(0, 0, shared)));
    bus.publish(new Ping(), { metadata: { tenant: 'acme' } });
    await settled();
    expect([seen[0], shared]).toEqual([own, { metadata: {} }]);
  });

  test('its handler is the cause of what that sends', async () => {
    const { bus, listen, send, settled } = byVerb(verb);
    const pongs = contextsOf(bus, Pong);
    bus.use(correlate());
    listen(() => bus.publish(new Pong()));
    send(0, 0, { id: 'first' });
    await settled();
    expect(pongs[0].metadata).toEqual({ correlationId: 'first', causationId: 'first' });
  });
});

test.each([
  ['nothing', {}],
  ['a mailbox', { concurrency: 1 }],
  ['a key', { key: ({ n }: Ping) => n % 3 }],
  ['a debounce', { key: ({ n }: Ping) => n, debounceMs: 1 }],
  ['a commit', { schedule: afterCommit }],
  ['a retry', { use: [retry({ backoffMs: 1 })] }],
])('concurrent flows never mix when a call waits for %s', async (_, options) => {
  const { bus, pongs } = correlated();
  const relay = async ({ n }: Ping, { attempt }: MessageContext) => {
    await turn();
    if (attempt === 1) throw new Error('busy');
    bus.enqueue(new Pong(), { id: String(n) });
  };
  bus.subscribe(Ping, relay, options);
  await unitOfWork(() => {
    for (let n = 0; n < 30; n++) bus.publish(new Ping(n), { id: `ping-${n}`, metadata: { tenant: `tenant-${n}` } });
  });
  await bus.drain();
  expect(pongs).toHaveLength(30);
  for (const { id, metadata } of pongs)
    expect(metadata).toEqual({ correlationId: `ping-${id}`, causationId: `ping-${id}`, tenant: `tenant-${id}` });
});

test('a held event stays in its own flow, whoever resumes it', () => {
  const { bus, pongs } = correlated();
  class Resume {}
  const { resume } = bus.suspend({ only: [Ping] });
  bus.subscribe(Ping, () => bus.publish(new Pong()));
  bus.subscribe(Resume, () => resume());
  bus.publish(new Ping(), { id: 'held' });
  bus.publish(new Resume(), { id: 'other', metadata: { tenant: 'acme' } });
  expect(pongs[0].metadata).toEqual({ correlationId: 'held', causationId: 'held' });
});

test('the sender is outside the flow again once its send has ended', async () => {
  const { bus, pongs } = correlated();
  bus.subscribe(Ping, turn);
  await bus.publishAsync(new Ping());
  bus.publish(new Pong(), { id: 'next' });
  expect(pongs[0].metadata).toEqual({ correlationId: 'next' });
});

test('a message that was sent before correlate was added is no cause', async () => {
  const { bus } = rootOf();
  const pongs = contextsOf(bus, Pong);
  bus.publish(new Ping(), { retain: true });
  bus.use(correlate());
  bus.subscribe(Ping, () => bus.publish(new Pong(), { id: 'next' }), { replay: true });
  expect(pongs[0].metadata).toEqual({ correlationId: 'next' });
});

test('a flow crosses a bridge and comes back', async () => {
  @Message('flows.asked')
  class Asked {}
  @Message('flows.answered')
  class Answered {}
  const [here, there] = [correlated().bus, correlated().bus];
  const { port1, port2 } = new MessageChannel();
  await Promise.all([
    bridge(here, portTransport(port1), { send: [Asked], receive: [Answered] }),
    bridge(there, portTransport(port2), { send: [Answered], receive: [Asked] }),
  ]);
  const answers = contextsOf(here, Answered);
  there.subscribe(Asked, () => there.publish(new Answered()));
  here.subscribe(Ping, () => here.publish(new Asked(), { id: 'second' }));
  const answered = here.waitFor(Answered);
  here.publish(new Ping(), { id: 'first', metadata: { tenant: 'acme' } });
  await answered;
  await turn();
  [here, there].forEach((bus) => bus.dispose());
  port1.close();
  expect(answers[0].metadata).toEqual({ correlationId: 'first', causationId: 'second', tenant: 'acme' });
});

test('what a listed class starts in its constructor is no part of the flow that first needed it', async () => {
  const tick = deferred();
  class Poller {
    constructor() {
      void tick.promise.then(() => bus.publish(new Pong(), { id: 'tick' }));
    }
    @Subscribe(Ping)
    hear() {}
  }
  class Start {}
  const { bus, pongs } = correlated({ subscribers: [Poller] });
  bus.subscribe(Start, () => bus.publish(new Ping()));
  bus.publish(new Start(), { metadata: { tenant: 'acme' } });
  tick.resolve();
  await turn();
  expect(pongs[0].metadata).toEqual({ correlationId: 'tick' });
});

test('a timer that a handler starts keeps neither its message nor its owner', async () => {
  const { bus } = correlated();
  let timer: NodeJS.Timeout | undefined;
  const idle = () => {};
  const start = () => void (timer = setInterval(idle, 60_000));
  const owner = dropped(() => ({}));
  const message = dropped(() => new Ping());
  bus.subscribe(Ping, start, { owner: owner.deref()! });
  bus.publish(message.deref()!);
  expect(timer).toBeDefined();
  await expectCollected(owner, message).finally(() => clearInterval(timer));
});

test.each([{ inherit: 'tenant' }, { inherit: [1] }, { inherits: [] }])('refuses %j', (options) => {
  expect(() => correlate(options as any)).toThrow(/inherit/);
});
