import { makeAutoObservable } from 'mobx';
import { type EventAggregator, Handle, HandlerFailed, type MessageContext, Subscribe } from 'tsyringe-event-aggregator';
import { deferred, thrown, turn } from '../support/async.js';
import { Ask, later, never, Ping, Pong, setUp, untilAborted, warnings } from '../support/bus.js';

describe('a disposer that the owner gets after it has subscribed', () => {
  test.each(['before', 'after'])('is noticed when MobX binds and locks it %s the registration', (when) => {
    const { bus, log } = setUp();
    const printed = warnings();
    class View {
      pings = 0;
      constructor() {
        if (when === 'after') bus.register(this);
        makeAutoObservable(this, {}, { autoBind: true });
        if (when === 'before') bus.register(this);
      }
      @Subscribe(Ping) refresh() {
        this.pings++;
      }
      dispose() {
        log.push(this.pings);
      }
    }
    const [first, second] = [new View(), new View()];
    bus.publish(new Ping());
    const { dispose } = first;
    dispose();
    bus.publish(new Ping());
    second.dispose();
    bus.publish(new Ping());
    expect([log, first.pings, second.pings, printed]).toEqual([[1, 2], 1, 2, []]);
  });

  describe.each([
    ['has no disposer', class {}],
    [
      'has a disposer of its own',
      class {
        dispose() {}
      },
    ],
  ])('as an arrow property of a subclass, whose base class registers it and %s', (_, Root: any) => {
    test.each(['a turn', 'a message'])('is noticed after %s', async (wait) => {
      const { bus, log } = setUp();
      const printed = warnings();
      class Base extends Root {
        constructor() {
          super();
          bus.register(this);
        }
      }
      class View extends Base {
        dispose = () => void log.push('disposed');
        @Subscribe(Ping) refresh({ n }: Ping) {
          if (n) log.push('heard');
        }
      }
      const view = new View();
      if (wait === 'a turn') await turn();
      else bus.publish(new Ping());
      view.dispose();
      bus.publish(new Ping(1));
      expect([log, bus.isRegistered(view)]).toEqual([['disposed'], false]);
      // With no disposer to watch at first, a call before then would have been missed.
      expect(printed).toEqual('dispose' in Root.prototype ? [] : [expect.stringContaining("View's dispose")]);
    });
  });
});

test('a disposer that cannot be watched gets one warning for its class, which names the cure', async () => {
  const { bus } = setUp();
  const printed = warnings();
  class Locked {
    constructor() {
      Object.freeze(this);
    }
    dispose = () => {};
    @Subscribe(Ping) refresh() {}
  }
  const owners = [new Locked(), new Locked()];
  for (const owner of owners) bus.register(owner);
  bus.publish(new Ping());
  await turn();
  expect(printed).toEqual([expect.stringMatching(/Locked[^]*unregister/)]);
  expect(owners.map((owner) => bus.isRegistered(owner))).toEqual([true, true]);
});

test('an owner without a disposer gets no warning, frozen or not, and gains none', async () => {
  const { bus } = setUp();
  const printed = warnings();
  const owners = [{}, Object.freeze({})];
  for (const owner of owners) bus.subscribe(Ping, () => {}, { owner });
  bus.publish(new Ping());
  await turn();
  expect([printed, owners.map((owner) => 'dispose' in owner || Symbol.dispose in owner)]).toEqual([[], [false, false]]);
});

describe('the running calls of an owner', () => {
  function running(options?: object) {
    const setup = setUp();
    const signals: Record<string, AbortSignal> = {};
    const gate = deferred();
    class View {
      @Subscribe(Ping, options) load(_: Ping, { signal }: MessageContext) {
        signals.load = signal;
        return gate.promise;
      }
      @Subscribe(Pong) async close(_: Pong, context: MessageContext) {
        this.dispose();
        await gate.promise;
        signals.close = context.signal;
      }
      dispose() {}
    }
    const view = new View();
    const subscription = setup.bus.register(view);
    setup.bus.publish(new Ping());
    return { ...setup, signals, gate, view, subscription };
  }

  test.each([{}, { concurrency: 1 }, { timeoutMs: 60_000 }, { once: true }])(
    'are aborted when it is disposed (%p)',
    async (options) => {
      const { bus, view, signals, gate, failures } = running(options);
      view.dispose();
      expect(signals.load.aborted).toBe(true);
      gate.resolve();
      await bus.drain();
      expect(failures).toEqual([]);
    },
  );

  test('are aborted but for the one that disposes it', async () => {
    const { bus, signals, gate } = running();
    bus.publish(new Pong());
    gate.resolve();
    await bus.drain();
    expect([signals.load.aborted, signals.close.aborted]).toEqual([true, false]);
  });

  test.each<[string, (setup: ReturnType<typeof running>) => void]>([
    ['unsubscribe', ({ subscription }) => subscription.unsubscribe()],
    ['unregister', ({ bus, view }) => bus.unregister(view)],
  ])('finish after %s', (_, end) => {
    const setup = running();
    end(setup);
    expect(setup.signals.load.aborted).toBe(false);
  });

  test("are aborted alone: another owner's call for the same event goes on", () => {
    const { bus, log } = setUp();
    const owners = [{ dispose() {} }, { dispose() {} }];
    for (const owner of owners) bus.subscribe(Ping, (_, context) => (log.push(context), never()), { owner });
    bus.publish(new Ping());
    owners[0].dispose();
    expect(log.map((context: any) => context.signal.aborted)).toEqual([true, false]);
  });

  test('have not failed if they reject with the reason, though a requester is told', async () => {
    const { bus, failures } = setUp();
    class Loader {
      @Subscribe(Ping) load(_: Ping, context: MessageContext) {
        return untilAborted(context);
      }
      @Handle(Ask) quote(_: Ask, context: MessageContext) {
        return untilAborted(context);
      }
      [Symbol.dispose]() {}
    }
    const loader = new Loader();
    bus.register(loader);
    bus.publish(new Ping());
    const asked = bus.request(new Ask());
    loader[Symbol.dispose]();
    await expect(asked).rejects.toThrow(/disposed/);
    await bus.drain();
    expect(failures).toEqual([]);
  });

  test('are aborted on every bus', () => {
    const contexts: MessageContext[] = [];
    const owner = { dispose() {} };
    const buses: EventAggregator[] = [setUp().bus, setUp().bus.createScope()];
    for (const bus of buses) {
      bus.subscribe(Ping, (_, context) => (contexts.push(context), never()), { owner });
      bus.publish(new Ping());
    }
    owner.dispose();
    expect(contexts.map(({ signal }) => signal.aborted)).toEqual([true, true]);
  });
});

test('disposing an owner aborts a running call that never takes its context', async () => {
  const { bus, failures } = setUp();
  const owner = { dispose() {} };
  const work = deferred();
  let context!: MessageContext;
  bus.use({ deliver: (delivery, next) => ((context = delivery.context), next()) });
  bus.subscribe(Ping, () => work.promise, { owner });
  bus.publish(new Ping());
  owner.dispose();
  work.reject(context.signal.reason);
  await bus.drain();
  expect([context.signal.reason.name, failures]).toEqual(['AbortError', []]);
});

test("a call that is on the stack is not aborted when the report of an ended call's loop disposes its owner", async () => {
  const { bus, log, failures } = setUp({ maxDepth: 3 });
  const owner = { dispose() {} };
  bus.subscribe(HandlerFailed, () => owner.dispose());
  bus.subscribe(Ping, () => bus.publish(new Pong()));
  bus.subscribe(Pong, () => bus.requestSync(new Ask()), { use: [{ deliver: later }] });
  const tooDeep = (_: Ask, { signal }: MessageContext) => {
    log.push(thrown(() => bus.publish(new Ping())).name, bus.isRegistered(owner), signal.aborted);
    return 0;
  };
  bus.handle(Ask, tooDeep, { owner });
  bus.publish(new Ping());
  await bus.drain();
  expect([log, failures.length]).toEqual([['CascadeError', false, false], 1]);
});
