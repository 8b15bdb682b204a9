import 'reflect-metadata';
import { injectable, singleton } from 'tsyringe';
import { EventAggregator, HandlerFailed, retry, Subscribe, Undelivered } from 'tsyringe-event-aggregator';
import { trace } from 'tsyringe-event-aggregator/inspector';
import { deferred, rejection, turn, until } from '../support/async.js';
import { Ask, fail, heard, LoudPing, never, Ping, Poll, Pong, rootOf, setUp, silenceConsole } from '../support/bus.js';
import { traced } from '../support/inspector.js';

describe('causes', () => {
  test('each send and call is one line, indented under its cause', () => {
    const { bus } = setUp();
    const { lines } = traced(bus);
    bus.subscribe(Ping, () => bus.publish(new Pong(), { channel: 'left' }), { name: 'first' });
    bus.subscribe(Ping, fail(new RangeError('too far')), { name: 'second' });
    bus.subscribe(Pong, () => bus.requestSync(new Ask()), { name: 'third', channel: 'left' });
    bus.handle(Ask, () => 1, { name: 'answer' });
    bus.publish(new Ping());
    bus.publish(new Pong());
    expect(lines).toEqual([
      '#1 publish Ping ok',
      '#1   first ok',
      '#1     publish Pong on left ok',
      '#1       third ok',
      '#1         requestSync Ask ok',
      '#1           answer ok',
      '#1   second FAILED: RangeError: too far',
      '#2 publish Pong UNHEARD',
    ]);
  });

  test('a cause is followed across an await, and is named when other lines have come between', async () => {
    const { bus } = setUp();
    const { lines } = traced(bus);
    const gates = [deferred(), deferred()];
    bus.subscribe(Ping, ({ n }) => gates[n].promise.then(() => bus.publish(new Pong())), { name: 'waits' });
    bus.subscribe(Pong, () => {}, { name: 'hears' });
    bus.publish(new Ping(0));
    bus.publish(new Ping(1));
    gates[0].resolve();
    await turn();
    expect(lines).toEqual([
      '#1 publish Ping ok',
      '#1   waits …',
      '#2 publish Ping ok',
      '#2   waits …',
      '#1     publish Pong ← waits ok',
      '#1       hears ok',
      '#1   waits ← Ping ok',
    ]);
  });

  test('a queued event and a held one stay in their own flows', async () => {
    const { bus } = setUp();
    const { lines } = traced(bus);
    bus.subscribe(Ping, ({ n }) => (n ? bus.publish(new Pong()) : bus.enqueue(new Pong())), { name: 'sends' });
    bus.subscribe(Pong, () => {}, { name: 'hears' });
    bus.publish(new Ping(0));
    const suspension = bus.suspend({ only: [Pong] });
    bus.publish(new Ping(1));
    await bus.drain();
    suspension.resume();
    expect(lines.slice(6)).toEqual(['#1       hears ← Pong ok', '#2       hears ← Pong ok']);
  });

  test('what a finished handler has started begins a flow of its own', async () => {
    const { bus } = setUp();
    const { lines } = traced(bus);
    const later = deferred();
    bus.subscribe(Ping, () => void later.promise.then(() => bus.publish(new Pong())), { name: 'listens' });
    bus.publish(new Ping());
    later.resolve();
    await turn();
    expect(lines.at(-1)).toBe('#2 publish Pong after listens UNHEARD');
  });

  test("a timer's callback, which may do the work of other flows too, begins a flow of its own", async () => {
    const { bus } = setUp();
    const { lines } = traced(bus);
    const batch = () => new Promise((done) => setTimeout(() => done(bus.publish(new Pong()))));
    bus.subscribe(Ping, batch, { name: 'batches' });
    await bus.publishAsync(new Ping());
    expect(lines).toContain('#2 publish Pong after batches UNHEARD');
  });

  test("what a listed class's constructor starts is not put down to the message that it was built for", async () => {
    @singleton()
    class Clock {
      constructor(bus: EventAggregator) {
        void turn().then(() => bus.publish(new Pong()));
      }
      @Subscribe(Ping)
      hear() {}
    }
    const { bus } = rootOf({ subscribers: [Clock] });
    const { lines } = traced(bus);
    bus.publish(new Ping());
    await until(() => lines.length === 3);
    expect(lines[2]).toBe('#2 publish Pong UNHEARD');
  });

  test('the scopes below are traced, and the bus above is not', () => {
    const root = new EventAggregator();
    const scope = root.createScope();
    const { lines } = traced(scope);
    root.publish(new Ping());
    scope.createScope().publish(new Pong());
    expect(lines).toEqual(['#1 publish Pong UNHEARD']);
  });
});

describe('outcomes', () => {
  const error = new Error('no');
  const failures = (lines: string[]) => lines.filter((line) => /^#1 {3}\S.* FAILED/.test(line));

  describe.each(['publish', 'enqueue', 'publishAsync'] as const)('%s', (verb) => {
    test.each([
      ['throws', fail(error), {}, 'Error: no'],
      ['throws a string', fail('text'), {}, 'text'],
      ['rejects', () => Promise.reject(error), {}, 'Error: no'],
      ['has a filter that throws', () => {}, { filter: fail(error) }, 'Error: no'],
      ['times out', never, { timeoutMs: 1 }, 'TimeoutError'],
      [
        'times out and gives up',
        (_: Ping, { signal }: any) => new Promise((_, reject) => (signal.onabort = () => reject(signal.reason))),
        { timeoutMs: 1 },
        'TimeoutError',
      ],
    ])('a handler that %s is shown as failed, once', async (_, handler, options, text) => {
      const { bus } = setUp();
      const { lines } = traced(bus);
      bus.subscribe(Ping, handler, { ...options, name: 'faulty' });
      await Promise.resolve(bus[verb](new Ping())).catch(() => {});
      await bus.drain();
      await turn();
      expect(failures(lines)).toEqual([expect.stringContaining(`faulty FAILED: ${text}`)]);
    });
  });

  test('a listed class that cannot be built is shown as its handler failing', () => {
    @injectable()
    class Broken {
      constructor() {
        throw error;
      }
      @Subscribe(Ping)
      hear() {}
    }
    const { bus } = rootOf({ subscribers: [Broken] });
    heard(bus, HandlerFailed);
    const { lines } = traced(bus);
    bus.publish(new Ping());
    expect(failures(lines)).toEqual([expect.stringContaining('Broken.hear FAILED')]);
  });

  test('a command with no handler fails, and a survey with none does not', async () => {
    const { bus } = setUp();
    const { lines } = traced(bus);
    await rejection(bus.request(new Ask()));
    await bus.collect(new Poll());
    expect(lines.filter((line) => !line.endsWith('…'))).toEqual([
      expect.stringContaining('#1 request Ask FAILED: NoHandlerError'),
      '#2 collect Poll ok',
    ]);
  });

  test('each attempt of a retry is a call', async () => {
    const { bus } = setUp();
    const { lines } = traced(bus);
    bus.handle(Ask, (_, { attempt }) => (attempt === 1 ? fail(error)() : 1), {
      name: 'flaky',
      use: [retry({ backoffMs: 0 })],
    });
    await bus.request(new Ask());
    expect(lines).toEqual([
      '#1 request Ask …',
      '#1   flaky FAILED: Error: no',
      '#1   flaky (attempt 2) ok',
      '#1 request Ask ok',
    ]);
  });

  test('an event that reaches no handler says why', () => {
    const { bus } = setUp();
    heard(bus, Undelivered);
    const { lines } = traced(bus);
    const middleware = bus.use({ send() {} });
    bus.publish(new Ping());
    middleware.unsubscribe();
    const suspension = bus.suspend();
    bus.publish(new Ping());
    suspension.discard();
    bus.enqueue(new Ping());
    bus.dispose();
    expect(lines.filter((line) => !line.endsWith('ok'))).toEqual([
      '#1 publish Ping STOPPED',
      '#2 publish Ping DISCARDED',
      '#3 enqueue Ping UNDELIVERED',
    ]);
  });

  test('one object that is sent three times has three outcomes', async () => {
    const { bus } = setUp();
    const { lines } = traced(bus);
    const ping = new Ping();
    for (let count = 0; count < 3; count++) bus.enqueue(ping);
    await bus.drain();
    expect(lines.slice(3)).toEqual([1, 2, 3].map((flow) => `#${flow} enqueue Ping UNHEARD`));
  });

  test('a call for a send from before the trace is shown too', async () => {
    const { bus } = setUp();
    bus.subscribe(Ping, () => {}, { name: 'hears' });
    bus.publish(new Ping(), { retain: true });
    const { lines } = traced(bus);
    bus.subscribe(Ping, () => {}, { name: 'late', replay: true });
    expect(lines).toEqual(['#1 deliver Ping ok', '#1   late ok']);
  });
});

describe('a loop', () => {
  test('through a resolved promise is named, and is the last thing printed while it starves the timers', async () => {
    const { bus } = setUp();
    const { lines } = traced(bus);
    let rounds = 0;
    let warnedAt = Infinity;
    let whileStarved: string[] = [];
    async function tick() {
      await Promise.resolve();
      if (lines.at(-1)!.includes('LOOP') || lines.at(-2)?.includes('LOOP')) warnedAt = Math.min(warnedAt, rounds);
      if (++rounds < Math.min(warnedAt + 500, 1e6)) bus.publish(new Ping());
      else whileStarved = [...lines];
    }
    bus.subscribe(Ping, tick);
    bus.publish(new Ping());
    await until(() => lines.at(-1) === 'The loop has let timers run again.');
    expect(whileStarved.at(-1)).toMatch(
      /^#1 LOOP: Ping → tick → Ping has gone round [\d,]+ times, and lets no timer or I\/O run/,
    );
    expect(lines).toContain('#1       tick (round 2) …');
    expect(Math.max(...whileStarved.slice(0, -1).map(({ length }) => length))).toBeLessThan(80);
  });

  test('through promises that its handler does not wait for is named too', async () => {
    const { bus } = setUp();
    let [rounds, warning] = [0, ''];
    trace(bus, { print: (line) => void (line.includes('LOOP') && (warning = line)) });
    const again = () => !warning && ++rounds < 1e6 && bus.publish(new Ping());
    bus.subscribe(Ping, () => void Promise.resolve().then(again), { name: 'tick' });
    bus.publish(new Ping());
    await turn();
    expect(warning).toContain('LOOP: Ping → tick → Ping');
  });

  test('that lets timers run is printed in full, with its rounds and no warning', async () => {
    const { bus } = setUp();
    const { lines } = traced(bus);
    async function poll({ n }: Ping) {
      await new Promise((resolve) => setTimeout(resolve, 1));
      if (n < 150) bus.publish(new Ping(n + 1));
    }
    bus.subscribe(Ping, poll);
    bus.publish(new Ping(1));
    await bus.drain();
    expect(lines.filter((line) => line.includes('publish Ping'))).toHaveLength(150);
    expect(lines.at(-1)).toContain('poll (round 150)');
    expect(lines.join()).not.toContain('LOOP');
  });
});

describe('options', () => {
  test('`only` takes subclasses, and keeps the causes between what it prints', () => {
    const { bus } = setUp();
    const { lines } = traced(bus, { only: [Ping] });
    bus.subscribe(Ping, ({ n }) => void (n && bus.publish(new Pong())), { name: 'shown' });
    bus.subscribe(Pong, () => bus.publish(new LoudPing()), { name: 'hidden' });
    bus.publish(new Ping(1));
    expect(lines).toEqual(['#1 publish Ping ok', '#1   shown ok', '#1     publish LoudPing ok', '#1       shown ok']);
  });

  test('lines go to the console with their times, until the trace is unsubscribed', () => {
    const log = jest.spyOn(console, 'log').mockImplementation(() => {});
    const bus = new EventAggregator();
    const subscription = trace(bus);
    bus.publish(new Ping());
    expect(subscription.active).toBe(true);
    subscription[Symbol.dispose]();
    bus.publish(new Ping());
    expect(subscription.active).toBe(false);
    expect(log.mock.calls).toEqual([[expect.stringMatching(/^#1 publish Ping UNHEARD [\d.]+ m?s$/)]]);
  });

  test("a line break or a terminal's escape code stays on its line, as text", () => {
    const { bus } = setUp();
    const { lines } = traced(bus);
    bus.subscribe(Ping, fail(new Error('a\n#2 b')), { name: '\x1b[2Jclear' });
    bus.publish(new Ping());
    expect(lines[1]).toBe('#1   \\u001b[2Jclear FAILED: Error: a\\n#2 b');
  });

  test('a `print` that throws is reported once, and harms no delivery', () => {
    const logged = silenceConsole();
    const { bus, failures } = setUp();
    const pings = heard(bus, Ping);
    trace(bus, { print: fail(new Error('disk full')) });
    bus.publish(new Ping());
    bus.publish(new Ping());
    expect([pings.length, failures.length, logged.mock.calls.length]).toEqual([2, 0, 1]);
  });

  test.each(['publish', 'enqueue'] as const)('what `print` itself sends with %s is not traced', async (verb) => {
    const { bus } = setUp();
    const pongs = heard(bus, Pong);
    trace(bus, { print: () => bus[verb](new Pong()) });
    bus.publish(new Ping());
    await bus.drain();
    expect(pongs).toHaveLength(1);
  });

  test.each([
    [{}, undefined, /bus|EventAggregator/],
    [new EventAggregator(), { print: 'yes' }, /"print" of trace.*a function/],
    [new EventAggregator(), { only: Ping }, /"only" of trace.*an array of message classes/],
    [new EventAggregator(), { filter: [] }, /no option "filter"/],
  ])('a wrong argument is refused by name (%#)', (bus: any, options: any, message) => {
    expect(() => trace(bus, options)).toThrow(message);
  });
});
