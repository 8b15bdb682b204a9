import { AsyncLocalStorage } from 'node:async_hooks';
import {
  ANY_CHANNEL,
  BusDisposedError,
  DuplicateHandlerError,
  EventAggregator,
  HandlerFailed,
  type MessageContext,
  NoHandlerError,
  QueueFullError,
  Survey,
  TimeoutError,
  Undelivered,
} from 'tsyringe-event-aggregator';
import { bridge, Message, portTransport, RefusedInput, RemoteError } from 'tsyringe-event-aggregator/remote';
import { deferred, isPending, rejection, turn, until } from '../support/async.js';
import { eventVerbs, fail, heard, never, Ping, rootOf, scopeOf, setUp } from '../support/bus.js';
import { cloudEvent, Echo, link, Note, pair, ports, side, tap } from '../support/remote.js';

describe('events', () => {
  test.each(eventVerbs)('%s crosses with its envelope, but without retain', async (_, send) => {
    const { left, right } = await pair([Note]);
    right.bus.subscribe(Note, (note, { id, channel, metadata }) => right.log.push(note, { id, channel, metadata }), {
      channel: ANY_CHANNEL,
    });
    const envelope = { id: 'a', channel: 1.5, metadata: { user: 'ada' } };
    await send(left.bus, new Note(1), { ...envelope, retain: true });
    await until(() => right.log.length);
    expect(right.log).toStrictEqual([new Note(1), envelope]);
    expect(right.bus.retained(Note, { channel: 1.5 })).toBeUndefined();
  });

  test('the link runs last, so never after a veto or a discard', async () => {
    const transport = tap();
    const { bus } = await side(transport, { send: [Note] });
    bus.subscribe(Note, ({ value }) => value === 'vetoed' && fail('no')(), { priority: -Infinity });
    await rejection(bus.publishAsync(new Note('vetoed'), { stopOnError: true }));
    const { discard } = bus.suspend();
    bus.publish(new Note('discarded'));
    discard();
    bus.publish(new Note('sent'));
    expect(transport.sent.map(({ payload }) => JSON.parse(payload).data.value)).toEqual(['sent']);
  });

  test('publishAsync and close wait until the transport has taken the event', async () => {
    const gate = deferred();
    const { bus, link } = await side(
      { open: async (receiver) => ({ ...(await tap().open(receiver)), publish: () => gate.promise }) },
      { send: [Note] },
    );
    const waits = [bus.publishAsync(new Note()), link.close()];
    expect(await Promise.all(waits.map(isPending))).toEqual([true, true]);
    gate.resolve();
    await Promise.all(waits);
  });

  test('a listed subclass crosses once, as itself, and an unlisted one fails', async () => {
    @Message('test.listed')
    class Listed extends Note {}
    class Unlisted extends Listed {}
    const { left, right } = await pair([Note, Listed]);
    await expect(left.bus.publishAsync(new Unlisted())).rejects.toMatchObject({
      errors: [{ message: expect.stringMatching(/^Unlisted extends Listed.*@Message/) }],
    });
    left.bus.publish(new Listed(1));
    left.bus.publish(new Note(2));
    await until(() => right.notes.length === 2);
    expect(right.notes).toStrictEqual([new Listed(1), new Note(2)]);
  });

  test("each failure of an arrival's handlers is reported there", async () => {
    const { left, right } = await pair([Note]);
    for (const name of ['a', 'b']) right.bus.subscribe(Note, fail(name), { name });
    await left.bus.publishAsync(new Note());
    await until(() => right.failures.length === 2);
    expect(right.failures).toMatchObject([{ handler: 'a', error: 'a', message: {} }, { handler: 'b' }]);
  });

  describe.each([[[]], [[Note]]])('where the link sends %p', (send) => {
    test.each([false, true])('an arrival is unheard only if it has no subscriber (durable: %p)', async (durable) => {
      const transport = tap({ durable });
      const { bus } = await side(transport, { send, receive: [Note] }, false);
      const undelivered = heard(bus, Undelivered);
      const arrive = async () => (await transport.receiver.event('test.note', cloudEvent())).status;
      heard(bus, Note, { channel: 'elsewhere' });
      expect([await arrive(), undelivered.length]).toEqual(['unheard', durable ? 0 : 1]);
      for (const options of [{ filter: () => false }, { fallback: true }, {}]) {
        const { unsubscribe } = bus.subscribe(Note, () => {}, options);
        expect(await arrive()).toBe('handled');
        unsubscribe();
      }
      expect(transport.sent).toEqual([]);
    });

    async function inScope() {
      const root = rootOf();
      const own = scopeOf(root.container);
      const transport = tap({ durable: true });
      heard(own.bus, HandlerFailed);
      await link(own.bus, transport, { send, receive: [Note] });
      const arrive = async () => (await transport.receiver.event('test.note', cloudEvent())).status;
      return { root, own, below: scopeOf(own.container), arrive };
    }

    test('an arrival waits, unseen, though a namesake of its class or a scope below has a subscriber', async () => {
      const { own, below, arrive } = await inScope();
      const seen = heard(own.bus, Object);
      heard(own.bus, class Note {});
      heard(below.bus, Note);
      expect([await arrive(), seen]).toEqual(['unheard', []]);
    });

    test.each(['root', 'own'] as const)('a filter that declines in the %s scope has handled it', async (where) => {
      const scopes = await inScope();
      heard(scopes[where].bus, Note, { filter: () => false, name: 'bridge' });
      expect(await scopes.arrive()).toBe('handled');
    });
  });

  test('a durable arrival whose call was dropped is to be offered again, and one that ran is not', async () => {
    const transport = tap({ durable: true });
    const { bus } = await side(transport, { receive: [Note] }, false);
    const gate = deferred();
    const { unsubscribe } = bus.subscribe(Note, () => gate.promise, { concurrency: 1 });
    const outcomes = [1, 2].map(() => transport.receiver.event('test.note', cloudEvent()));
    unsubscribe();
    gate.resolve();
    expect(await Promise.all(outcomes)).toEqual([{ status: 'handled' }, { status: 'unheard', interrupted: true }]);
  });

  test('a page that leaves while a durable arrival is handled does not have it offered again', async () => {
    const [transport, page, gate] = [tap({ durable: true }), tap({ trusted: false }), deferred()];
    const { bus } = await side(transport, { receive: [Note] });
    await link(bus, page, { send: [Note] });
    bus.subscribe(Note, () => gate.promise);
    const outcome = transport.receiver.event('test.note', cloudEvent());
    page.receiver.setGone!(new Error('gone'));
    gate.resolve();
    expect(await outcome).toEqual({ status: 'handled' });
  });

  test('events of two classes with one id differ in their source, but not for their handlers', async () => {
    @Message('test.other')
    class Other {}
    const [out, into] = [tap({ service: 'shop' }), tap()];
    const [left, right] = [await side(out, { send: [Note, Other] }), await side(into, { receive: [Note, Other] })];
    right.bus.subscribe([Note, Other], (_, { id, source, service }) => right.log.push({ id, source, service }));
    for (const event of [new Note(), new Other()]) left.bus.publish(event, { id: 'order-1' });
    for (const { name, payload } of out.sent) await into.receiver.event(name, payload);
    expect(new Set(out.sent.map(({ payload }) => JSON.parse(payload).source)).size).toBe(2);
    expect(right.log).toEqual([
      right.log[1],
      { id: 'order-1', source: expect.not.stringContaining('#'), service: 'shop' },
    ]);
  });

  test('with local: false it is not handled here, on any number of links, until it comes back', async () => {
    const [first, second] = [tap({ service: 'jobs' }), tap()];
    const { bus, values, log, logs } = await side(first, { send: [{ type: Note, local: false }], receive: [Note] });
    bus.subscribe(Note, logs('first'), { priority: Infinity });
    const other = await link(bus, second, { send: [{ type: Note, local: false }] });
    await bus.publishAsync(new Note(1));
    expect([values(), first.sent.length, second.sent.length]).toEqual([[], 1, 1]);
    expect(first.sent[0].id).toBe(second.sent[0].id);
    await other.close();
    await first.receiver.event('test.note', first.sent[0].payload);
    expect([values(), log, first.sent.length]).toEqual([[1], ['first'], 1]);
  });

  test.each([{}, { local: false as const }])(
    'with %p an event that the filter declines stays local, and it is asked once',
    async (entry) => {
      const transport = tap();
      let asked = 0;
      const filter = (note: Note, { channel }: MessageContext) => (asked++, note.value > 0 && !channel);
      const { bus } = await side(transport, { send: [{ type: Note, filter, ...entry }] });
      const local = heard(bus, Note, { channel: ANY_CHANNEL });
      const note = new Note(1);
      await Promise.all([bus.publishAsync(new Note(0)), bus.publishAsync(note, { channel: 'a' })]);
      bus.publish(note);
      expect([local.length, transport.sent.length, asked]).toEqual(['local' in entry ? 2 : 3, 1, 3]);
    },
  );

  test("the link's notices pass no middleware", async () => {
    const transport = tap();
    const { bus, failures } = await side(transport, { receive: [Note] });
    bus.use({ send: fail(new Error('no tenant')) });
    await transport.receiver.event('test.note', '{broken');
    expect(failures).toMatchObject([{ error: { message: expect.stringContaining('not JSON') } }]);
  });

  test('an arrival has nothing of the async context that opened the link, or of the arrival before it', async () => {
    const tenant = new AsyncLocalStorage<string>();
    const { left, right } = await tenant.run('opener', () => pair([Note, Echo]));
    right.bus.subscribe(Note, () => (right.log.push(tenant.getStore()), tenant.enterWith('earlier')));
    right.bus.handle(Echo, () => tenant.getStore());
    for (const n of [1, 2]) left.bus.publish(new Note(n));
    expect([await left.bus.request(new Echo()), right.log]).toEqual([undefined, [undefined, undefined]]);
  });

  test('a frozen arrival does not go back either', async () => {
    @Message('test.frozen')
    class Frozen {
      static fromJSON = () => Object.freeze(new Frozen());
    }
    const transport = tap();
    const { bus } = await side(transport, { send: [Frozen], receive: [Frozen] });
    const arrived = heard(bus, Frozen);
    await transport.receiver.event('test.frozen', cloudEvent({ type: 'test.frozen' }));
    expect([arrived.length, transport.sent]).toEqual([1, []]);
  });

  test('past 10,000 arrivals in their handlers, the next is reported', async () => {
    const transport = tap();
    const { bus, failures } = await side(transport, { receive: [Note] });
    const gate = deferred();
    bus.subscribe(Note, () => gate.promise);
    const outcomes = Array.from({ length: 10_001 }, () => transport.receiver.event('test.note', cloudEvent()));
    expect(failures).toMatchObject([{ message: expect.any(RefusedInput), error: expect.any(QueueFullError) }]);
    gate.resolve();
    expect((await Promise.all(outcomes)).filter(({ status }) => status === 'handled')).toHaveLength(10_000);
  });
});

describe('several links', () => {
  async function network(edges: string[]) {
    const buses = Object.fromEntries([...new Set(edges.join(''))].map((name) => [name, setUp()]));
    for (const { bus, log } of Object.values(buses)) bus.subscribe(Note, ({ value }) => log.push(value));
    for (const [from, to] of edges) {
      const [near, far] = ports();
      await link(buses[to].bus, far, { receive: [Note, Echo] });
      await link(buses[from].bus, near, {
        send: edges.filter(([other]) => other === from).length > 1 ? [Note] : [Note, Echo],
      });
    }
    return buses;
  }

  test.each([
    ['a line', ['ab', 'bc']],
    ['a ring', ['ab', 'bc', 'ca']],
    ['a ring that runs both ways', ['ab', 'ba', 'bc', 'cb', 'ca', 'ac']],
  ])('%s forwards each send to each bus once', async (_, edges) => {
    const buses = await network(edges);
    const note = new Note(1);
    for (const each of [note, note, new Note(2)]) buses.a.bus.publish(each);
    await until(() => buses.c.log.includes(2) && buses.b.log.includes(2));
    for (let round = 0; round < 10; round++) await turn();
    expect(Object.values(buses).map(({ log }) => log)).toEqual(Array(3).fill([1, 1, 2]));
  });

  test.each([
    ['/orders', '/returns'],
    ['https://eu.example:8080/shop', 'https://us.example:8080/shop'],
  ])('the events of %s and %s are not copies, though they have one id', async (...sources) => {
    const transport = tap();
    const { bus, notes } = await side(transport, { receive: [Note] });
    await link(bus, tap(), {});
    for (const source of sources) await transport.receiver.event('test.note', cloudEvent({ source }));
    expect(notes).toHaveLength(2);
  });

  test('a send that left its bus under two service names is delivered once', async () => {
    const [outs, ins] = [
      [tap({ service: 'mail.eu' }), tap()],
      [tap(), tap()],
    ];
    const [left, right] = [await side(outs[0], { send: [Note] }), await side(ins[0], { receive: [Note] })];
    await link(left.bus, outs[1], { send: [Note] });
    await link(right.bus, ins[1], { receive: [Note] });
    await left.bus.publishAsync(new Note());
    for (const at of [0, 1]) await ins[at].receiver.event('test.note', outs[at].sent[0].payload);
    expect(right.notes).toHaveLength(1);
  });

  test('a command is forwarded to its handler, and a ring without one is a NoHandlerError', async () => {
    const { a, c } = await network(['ab', 'bc', 'ca']);
    await expect(a.bus.request(new Echo())).rejects.toThrow(/no handler here, and no responder/);
    c.bus.handle(Echo, ({ value }) => value ?? fail(new RangeError('none'))());
    expect(await a.bus.request(new Echo(1))).toBe(1);
    expect(await rejection(a.bus.request(new Echo()))).toMatchObject({ remoteName: 'RangeError', message: 'none' });
  });
});

test("a class that another copy of the package named crosses, and that copy's command says that there are two", async () => {
  let [kernel, remote]: any[] = [];
  jest.isolateModules(() => {
    [kernel, remote] = ['', '/remote'].map((entry) => jest.requireActual(`tsyringe-event-aggregator${entry}`));
  });
  class Theirs {}
  class Asked extends kernel.Command {}
  remote.Message('test.theirs')(Theirs);
  remote.Message('test.asked')(Asked);
  const { left, right } = await pair([Theirs]);
  const arrived = right.bus.waitFor(Theirs);
  left.bus.publish(new Theirs());
  expect([remote.Message === Message, await arrived]).toEqual([false, new Theirs()]);
  await expect(side(tap(), { receive: [Asked] })).rejects.toThrow(/two copies/);
  await expect(bridge(new kernel.EventAggregator(), tap(), {})).rejects.toThrow(/two copies/);
});

describe('commands', () => {
  @Message('test.refusal')
  class Refusal extends Error {
    override name = 'Refusal';
    at = new Date(5);
  }

  test('a local handler comes first', async () => {
    const { left, right } = await pair([Echo]);
    right.bus.handle(Echo, (_, { channel, metadata }) => ['remote', channel, metadata], { channel: ANY_CHANNEL });
    left.bus.handle(Echo, () => 'local');
    expect(await left.bus.request(new Echo())).toBe('local');
    expect(await left.bus.request(new Echo(), { channel: 'a', metadata: { b: 'c' } })).toEqual([
      'remote',
      'a',
      { b: 'c' },
    ]);
  });

  test('an error arrives as its own class where that is listed, and never with its stack', async () => {
    const { left, right } = await pair([Echo], { types: [Refusal] });
    right.bus.handle(Echo, function secretFunction() {
      throw new Refusal('no');
    });
    const error = await rejection(left.bus.request(new Echo()));
    expect(error).toBeInstanceOf(Refusal);
    expect(error).toMatchObject({ name: 'Refusal', message: 'no', at: new Date(5) });
    expect([error.stack.includes('secretFunction'), right.failures]).toEqual([false, []]);
  });

  test.each([
    ['is not listed there', [], () => new Refusal('no'), 'Refusal', 'no'],
    ['is not listed here', [Refusal], () => new Refusal('no'), 'Refusal', 'no'],
    ['cannot cross', [Refusal], () => Object.assign(new Refusal('no'), { retry() {} }), 'Refusal', 'no'],
    ['is text', [], () => 'no', 'Error', 'no'],
    ['is that of a nested request', [], () => new NoHandlerError('no'), 'NoHandlerError', 'no'],
  ])('an error that %s is a RemoteError', async (_, types, make, remoteName, message) => {
    const { left, right } = await pair([Echo], {}, { types });
    right.bus.handle(Echo, () => Promise.reject(make()));
    const error = await rejection(left.bus.request(new Echo()));
    expect(error).toBeInstanceOf(RemoteError);
    expect(error).toMatchObject({ name: 'RemoteError', remoteName, message });
  });

  test('a reply that cannot cross names its field', async () => {
    const { left, right } = await pair([Echo]);
    right.bus.handle(Echo, () => ({ callback() {} }));
    await expect(left.bus.request(new Echo())).rejects.toThrow('reply.callback cannot cross');
  });

  test.each(['{broken', cloudEvent()])('the reply %s is refused', async (reply) => {
    const { bus } = await side(Object.assign(tap(), { reply }), { send: [Echo] });
    await expect(bus.request(new Echo())).rejects.toThrow(/^The reply to Echo/);
  });

  test('a responder without a handler is a NoHandlerError, even if it sends that command too', async () => {
    for (const right of [{}, { send: [Echo] }]) {
      const { left } = await pair([Echo], {}, right);
      await expect(left.bus.request(new Echo())).rejects.toBeInstanceOf(NoHandlerError);
    }
  });

  test.each([
    [{ requestTimeoutMs: 5 }, {}],
    [{}, { timeoutMs: 5 }],
  ])('times out with %p and %p', async (options, senders) => {
    const { left, right } = await pair([Echo], options);
    right.bus.handle(Echo, never);
    await expect(left.bus.request(new Echo(), senders)).rejects.toBeInstanceOf(TimeoutError);
    await left.link.close();
  });
});

test("disposing a bus gives up its remote commands, and a user's transport gets a real signal", async () => {
  const signals: AbortSignal[] = [];
  const request = (_: unknown, signal: AbortSignal) => (signals.push(signal), never());
  const { bus, link } = await side(
    { open: async (receiver) => ({ ...(await tap().open(receiver)), request }) },
    { send: [Echo], requestTimeoutMs: 2 ** 30 },
  );
  const asked = rejection(bus.request(new Echo()));
  bus.dispose();
  expect([await asked, await link.closed]).toEqual([expect.any(BusDisposedError), undefined]);
  expect(signals.map((signal) => [signal instanceof AbortSignal, signal.aborted])).toEqual([[true, true]]);
});

test('around gives each arrival a scope', async () => {
  const { container, bus } = rootOf();
  const [near, far] = ports();
  const log: unknown[] = [];
  await link(bus, far, {
    receive: [Note, Echo],
    async around({ message, id, channel, metadata }, deliver) {
      const scope = scopeOf(container);
      scope.bus.subscribe(Note, () => log.push('heard'));
      scope.bus.handle(Echo, () => metadata.user);
      log.push([message.constructor, id, channel]);
      return deliver(scope.bus).finally(() => scope.container.dispose());
    },
  });
  const left = await side(near, { send: [Note, Echo] });
  left.bus.publish(new Note(), { id: 'a' });
  expect(await left.bus.request(new Echo(), { id: 'b', metadata: { user: 'ada' } })).toBe('ada');
  expect(log).toEqual([[Note, 'a', undefined], 'heard', [Echo, 'b', undefined]]);
});

test('an around that fails is the failure of that arrival', async () => {
  const transport = tap();
  const { failures } = await side(transport, { receive: [Note], around: fail(new Error('no transaction')) });
  expect(await transport.receiver.event('test.note', cloudEvent())).toEqual({
    status: 'failed',
    error: 'no transaction',
  });
  expect(failures).toMatchObject([{ handler: 'bridge' }]);
});

describe('opening and closing', () => {
  test('close leaves no subscription, and disposing a bus closes its links', async () => {
    const close = jest.fn(async () => {});
    const transport = { open: async (receiver: any) => ({ ...(await tap().open(receiver)), close }) };
    const bus = new EventAggregator();
    const first = await bridge(bus, transport, { send: [Note, Echo], receive: [Note] });
    await Promise.all([first.close(), first.close()]);
    expect([bus.inspect().subscriptions, close.mock.calls.length]).toEqual([[], 1]);
    await bridge(bus, transport, {});
    bus.dispose();
    await until(() => close.mock.calls.length === 2);
    await expect(bridge(bus, transport, {})).rejects.toBeInstanceOf(BusDisposedError);
  });

  test('a link that cannot open leaves nothing behind', async () => {
    const { bus } = await side(tap(), { send: [Echo] }, false);
    await expect(bridge(bus, { open: () => Promise.reject('down') }, { send: [Note] })).rejects.toBe('down');
    await expect(bridge(bus, tap(), { send: [Note, Echo] })).rejects.toBeInstanceOf(DuplicateHandlerError);
    expect(bus.hasSubscribers(Note)).toBe(false);
  });

  test('what is sent while it opens is not lost', async () => {
    const [bus, transport] = [new EventAggregator(), tap()];
    const opening = link(bus, transport, { send: [Note] });
    await Promise.all([bus.publishAsync(new Note()), opening]);
    expect(transport.sent).toHaveLength(1);
  });

  @Message('test.note')
  class Twin {}
  @Message('test.vote')
  class Vote extends Survey<number> {}
  @Message('test.secret')
  class Secret {
    #value = 1;
    get value() {
      return this.#value;
    }
  }
  @Message('test.half')
  class Half extends Secret {
    static fromJSON = () => new Half();
  }
  test.each([
    [undefined, 'what to `send` and `receive`'],
    [{ sends: [] }, 'has no option "sends"'],
    [{ send: Note }, 'an array of classes'],
    [{ receive: [undefined] }, 'look for an import cycle'],
    [{ types: [Ping] }, "Ping has no name to cross by: give it a @Message('some.name')"],
    [{ send: [class Sub extends Note {}] }, 'Sub has no name'],
    [{ send: [Note], receive: [Twin] }, "Note and Twin are both named 'test.note'"],
    [{ send: [Vote] }, 'Vote is a survey or a notice'],
    [{ types: [Secret] }, 'Secret has #private members'],
    [{ types: [Half] }, 'Half has #private members'],
    [{ send: [{ type: Echo, local: false }] }, 'for an event with local: false'],
    [{ send: [{ type: Note, local: false }, Note] }, 'with and without local: false'],
    [{ send: [{ type: Note, filter: () => true }, Note] }, 'twice, with a filter'],
    [{ send: [{ type: Note, local: true }] }, '"local" of An item of `send`'],
    [{ maxBytes: 1 }, 'a whole number from 512'],
    [{ requestTimeoutMs: 0 }, 'a whole number from 1'],
    [{ around: 1 }, 'a function'],
    [{ trusted: 'yes' }, '"trusted"'],
    [{ metadata: 'locale' }, 'an array of keys'],
  ])('the options %p are refused', async (options, text) => {
    await expect(bridge(new EventAggregator(), tap(), options as any)).rejects.toThrow(text);
  });

  test('so are a wrong bus, transport, port or name', async () => {
    await expect(bridge({} as any, tap(), {})).rejects.toThrow('has no EventAggregator');
    await expect(bridge(new EventAggregator(), {} as any, {})).rejects.toThrow('such as portTransport(port)');
    expect(() => portTransport(null as any)).toThrow('pass a MessagePort');
    for (const name of ['', 'a b', 'a.*', 'a.>', 'a..b', 'é', 'a\n'])
      expect(() => Message(name)).toThrow('joined by dots');
    expect(() => Message('a', { schema: {} as any })).toThrow('Standard Schema');
    expect(() => Message('again')(Note)).toThrow('already named');
  });
});
