// The bus against itself: the cost of one operation must not grow with the size of the application.
import { setImmediate as nextTask } from 'node:timers/promises';
import { BATCH, sink, verify } from '../lib/app.mjs';
import { decorateMethod, loadProduct } from '../lib/product.mjs';
import { medianOf, now, timeTasks } from '../lib/sampling.mjs';

class Changed {
  value = 1;
}
class Other {
  value = 1;
}
const count = (message) => void (sink.sum += message.value);
const times = (length, make) => Array.from({ length }, (_, index) => make(index));

/** Gives a sample: the time of one `step`, in a burst of them, each of which must reach `handlers` handlers. */
function burstOf(step, handlers) {
  let n = 0;
  const burst = () => {
    for (const end = n + BATCH; n < end; n++) step(n);
  };
  return async () => {
    const elapsed = await timeTasks(burst);
    verify(BATCH * handlers);
    return elapsed / BATCH;
  };
}

/** Gives a sample of 100,000 operations, `size` at a time, so that both sizes pay for collecting their garbage. */
const inRunsOf = (size, run) => async () => {
  let elapsed = 0;
  for (let done = 0; done < 100_000; done += size) {
    await nextTask();
    elapsed += await run();
  }
  return elapsed / 100_000;
};

/** The ways to subscribe: `make` builds what the application owns, and `add` subscribes it. */
const kinds = {
  functions: () => ({
    make: () => (message) => count(message),
    add: (bus, handler) => bus.subscribe(Changed, handler),
  }),
  weak({ Subscribe }) {
    class View {
      refresh(message) {
        count(message);
      }
    }
    decorateMethod(View, 'refresh', Subscribe(Changed));
    return { make: () => new View(), add: (bus, owner) => bus.register(owner) };
  },
};

/** Fills a bus and empties it again, in the same order, and times one of the two phases. */
const fillAndEmpty = (kind, phase) => (api, size) => {
  const { make, add } = kinds[kind](api);
  return inRunsOf(size, () => {
    const bus = new api.EventAggregator();
    const subscribers = times(size, make);
    const start = now();
    const subscriptions = subscribers.map((subscriber) => add(bus, subscriber));
    const subscribe = now() - start;
    bus.publish(new Changed());
    const full = now();
    for (const subscription of subscriptions) subscription.unsubscribe();
    const unsubscribe = now() - full;
    bus.publish(new Changed());
    verify(subscribers.length);
    return { subscribe, unsubscribe }[phase];
  });
};

// Keeps weakly held owners and scopes alive, as an application would.
const live = [];

const betweenPublishes = (kind) => (api, size) => {
  const { make, add } = kinds[kind](api);
  const bus = new api.EventAggregator();
  const subscribers = times(size, make);
  live.push(subscribers);
  for (const subscriber of subscribers) add(bus, subscriber);
  bus.subscribe(Other, count);
  bus.publish(new Changed());
  verify(size);
  return burstOf(() => {
    const subscription = add(bus, make());
    bus.publish(new Other());
    subscription.unsubscribe();
    bus.publish(new Other());
  }, 2);
};

/** A channel for each entity, `busy` of which are published on. */
const channels = (busy) => (api, size) => {
  const bus = new api.EventAggregator();
  const ids = times(size, (index) => `entity-${index}`);
  for (const channel of ids) bus.subscribe(Changed, (message) => count(message), { channel });
  for (const channel of ids) bus.publish(new Changed(), { channel });
  verify(size);
  const used = Math.min(busy, size);
  return burstOf((n) => bus.publish((sink.last = new Changed()), { channel: ids[n % used] }), 1);
};

/** Scopes with a subscriber each, under a root with another, `busy` of which are published in. */
const scopes = (busy) => (api, size) => {
  api.registerEventAggregator(api.container).subscribe(Changed, count);
  const containers = times(size, () => api.container.createChildContainer());
  live.push(containers);
  const buses = containers.map((child) => api.registerEventAggregator(child));
  for (const bus of buses) bus.subscribe(Changed, (message) => count(message));
  for (const bus of buses) bus.publish(new Changed());
  verify(2 * size);
  const used = Math.min(busy, size);
  return burstOf((n) => buses[n % used].publish((sink.last = new Changed())), 2);
};

function queue(api, size) {
  const bus = new api.EventAggregator();
  bus.subscribe(Changed, count);
  return inRunsOf(size, async () => {
    const start = now();
    for (let n = 0; n < size; n++) bus.enqueue(new Changed(), { priority: (n * 37) % 100 });
    await bus.drain();
    const elapsed = now() - start;
    verify(size);
    return elapsed;
  });
}

/** A table with a row for each size. A work is `[label, setUp]`, and has a target unless `untargeted` names it. */
function growth(id, title, noun, [small, large], works, untargeted) {
  const label = (size) => `${size.toLocaleString('en')} ${noun}`;
  return {
    id: `scale/${id}`,
    title,
    unit: 'ns an operation',
    rows: { [small]: label(small), [large]: label(large) },
    columns: Object.fromEntries(Object.entries(works).map(([column, [name]]) => [column, name])),
    targets: Object.keys(works)
      .filter((column) => column !== untargeted)
      .map((column) => ({ row: String(large), column, against: String(small), atMost: 2 })),
    async measure(size, column, budget) {
      const [, setUp] = works[column];
      return { value: await medianOf(setUp(loadProduct(), Number(size)), budget) };
    },
  };
}

const subscribing = (kind, title) =>
  growth(kind, title, 'subscribers', [10_000, 100_000], {
    subscribe: ['subscribe', fillAndEmpty(kind, 'subscribe')],
    unsubscribe: ['unsubscribe', fillAndEmpty(kind, 'unsubscribe')],
    both: ['both, between publishes of another class', betweenPublishes(kind)],
  });

export default [
  subscribing('functions', 'Many functions'),
  subscribing('weak', 'Many weak owners'),
  growth(
    'channels',
    'A channel for each entity',
    'channels',
    [10, 100_000],
    { ten: ['`publish` on ten of them', channels(10)], all: ['`publish` on each in turn', channels(Infinity)] },
    'all',
  ),
  growth('queue', 'A long queue', 'events', [10_000, 100_000], {
    drain: ['`enqueue` and `drain`, 100 priorities', queue],
  }),
  growth(
    'scopes',
    'Many live scopes',
    'scopes',
    [10, 10_000],
    { one: ['`publish` in one of them', scopes(1)], all: ['`publish` in each in turn', scopes(Infinity)] },
    'all',
  ),
];
