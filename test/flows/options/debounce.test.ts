import { Handle, Subscribe } from 'tsyringe-event-aggregator';
import { isPending, turn } from '../../support/async.js';
import { Ask, fail, Ping, Poll, Pong, setUp, silenceConsole } from '../../support/bus.js';
import { dropped, expectCollected } from '../../support/gc.js';
import { byKey, byVerb, elapse, manual, withFakeTimers } from '../verbs.js';

withFakeTimers();

describe.each(['publish', 'publishAsync', 'enqueue'] as const)('by %s', (verb) => {
  function debounced(options?: object) {
    const kit = byVerb(verb);
    return { ...kit, subscription: kit.listen(({ n }) => void kit.log.push(n), { debounceMs: 100, ...options }) };
  }

  test('the last call of each burst runs, once nothing has come for that long', async () => {
    const { send, log } = debounced();
    send(1);
    await elapse(99);
    send(2);
    await elapse(99);
    expect(log).toEqual([]);
    await elapse(1);
    expect(log).toEqual([2]);
    send(3);
    await elapse(100);
    expect([log, jest.getTimerCount()]).toEqual([[2, 3], 0]);
  });

  test('each key has bursts of its own', async () => {
    const { send, log } = debounced({ key: byKey });
    send(1, 'a');
    send(2, 'b');
    await elapse(50);
    send(3, 'a');
    await elapse(50);
    expect(log).toEqual([2]);
    await elapse(50);
    expect(log).toEqual([2, 3]);
  });

  test('drain waits for the call, and the sender does not', async () => {
    const { bus, send, replies } = debounced();
    send(1);
    send(2);
    const drained = bus.drain();
    expect(await isPending(drained)).toBe(true);
    expect(replies).toHaveLength(verb === 'publishAsync' ? 2 : 0);
    await elapse(100);
    expect(await isPending(drained)).toBe(false);
  });

  test('the end of the subscription ends the wait and its timer', async () => {
    const { send, log, subscription, settled } = debounced();
    send(1);
    await turn();
    subscription.unsubscribe();
    await settled();
    expect([log, jest.getTimerCount()]).toEqual([[], 0]);
  });

  test('a message that the filter declines is no part of a burst', async () => {
    const { send, log } = debounced({ filter: ({ n }: Ping) => n === 1 });
    send(1);
    send(2);
    await elapse(100);
    expect(log).toEqual([1]);
  });

  test('a burst takes no place in the mailbox, and its last call takes its turn there', async () => {
    const { listen, send, errors } = byVerb(verb, { queueLimit: 2 });
    const { handler, started, finish } = manual();
    listen(handler, { debounceMs: 100, concurrency: 1 });
    for (let n = 0; n < 10; n++) await (send(n), elapse(n ? 1 : 100));
    await elapse(100);
    expect(started).toEqual([0]);
    await finish(0);
    expect([started, errors()]).toEqual([[0, 9], []]);
  });
});

test("the call has its own send's context, and its failure is a HandlerFailed", async () => {
  const { bus, failures } = setUp();
  bus.subscribe(Ping, (_, { id }) => fail(id)(), { debounceMs: 10 });
  await bus.publishAsync(new Ping(), { id: 'first' });
  await bus.publishAsync(new Ping(), { id: 'last' });
  await elapse(10);
  expect(failures.map(({ error }) => error)).toEqual(['last']);
});

test('with a schedule, only calls that it runs are part of a burst', async () => {
  const { bus, log } = setUp();
  bus.subscribe(Ping, ({ n }) => void log.push(n), {
    debounceMs: 10,
    schedule: ({ message, run, skip }) => (message.n === 3 ? skip() : run()),
  });
  [1, 2, 3].forEach((n) => bus.publish(new Ping(n)));
  await elapse(10);
  expect(log).toEqual([2]);
});

test('each owner has bursts of its own, across the classes of a list', async () => {
  const { bus } = setUp();
  class View {
    drawn: object[] = [];
    @Subscribe([Ping, Pong], { debounceMs: 10 })
    draw(event: Ping | Pong) {
      this.drawn.push(event);
    }
  }
  const views = [new View(), new View()];
  views.forEach((view) => bus.register(view));
  bus.publish(new Ping());
  bus.publish(new Pong());
  await elapse(10);
  expect(views.map(({ drawn }) => drawn)).toStrictEqual([[new Pong()], [new Pong()]]);
});

test('disposing the bus leaves no timer', () => {
  const { bus } = setUp();
  silenceConsole();
  bus.subscribe(Ping, () => {}, { debounceMs: 10 });
  bus.publish(new Ping());
  bus.dispose();
  expect(jest.getTimerCount()).toBe(0);
});

test('keeps no message of a burst but the last, and that one only until it has run', async () => {
  const { bus } = setUp();
  bus.subscribe(Ping, () => {}, { debounceMs: 10, key: () => 'a' });
  const messages = [0, 1].map(() => dropped(() => new Ping()));
  messages.forEach((message) => bus.publish(message.deref()!));
  await expectCollected(messages[0]);
  await elapse(10);
  await expectCollected(messages[1]);
});

describe('is refused', () => {
  const { bus } = setUp();
  const options: any = { debounceMs: 10 };

  test("on a command's handler, with a pointer to latest", () => {
    expect(() => bus.handle(Ask, () => 1, options)).toThrow(/debounceMs.*latest/);
    expect(() => {
      class Search {
        @Handle(Ask, options)
        find() {
          return 1;
        }
      }
      return Search;
    }).toThrow(/debounceMs.*latest/);
  });

  test("on a survey's subscriber, whose reply would never come", () => {
    expect(() => bus.subscribe(Poll, () => 1, options)).toThrow(/debounceMs.*event/);
  });

  test.each([-1, NaN, '10'])('with a delay of %p', (debounceMs: any) => {
    expect(() => bus.subscribe(Ping, () => {}, { debounceMs })).toThrow(/debounceMs.*milliseconds/);
  });
});
