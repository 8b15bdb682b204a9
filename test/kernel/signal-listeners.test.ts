import { EventAggregator, type MessageContext } from 'tsyringe-event-aggregator';
import { Ping, setUp } from '../support/bus.js';
import { collectGarbage, dropped, expectCollected } from '../support/gc.js';

const owner = {};

test.each<[string, object]>([
  ['a function', {}],
  ['a weakly held owner', { owner }],
  ['a handler that runs once', { once: true, owner }],
  ['a handler with a time-out', { timeoutMs: 1000 }],
])("a listener that %s left on its context's signal fires at dispose, after a collection", async (_, options) => {
  const { bus, log, logs } = setUp();
  bus.subscribe(Ping, ({ n }, { signal }) => signal.addEventListener('abort', logs(n)), options);
  bus.publish(new Ping(1));
  await collectGarbage();
  await collectGarbage();
  bus.dispose();
  expect(log).toEqual([1]);
});

/** Publishes so often, and gives a weak reference to each call's signal. */
function signalsAfter(bus: EventAggregator, count: number, use: (signal: AbortSignal) => void) {
  const refs: WeakRef<AbortSignal>[] = [];
  bus.subscribe(Ping, (_, { signal }) => (refs.push(new WeakRef(signal)), use(signal)));
  for (let n = 0; n < count; n++) bus.publish(new Ping());
  return refs;
}

test('a signal whose listener was removed is let go', async () => {
  const { bus } = setUp();
  const listener = () => {};
  const refs = signalsAfter(bus, 2, (signal) => {
    signal.addEventListener('abort', listener);
    signal.removeEventListener('abort', listener);
  });
  await expectCollected(...refs);
  bus.dispose();
});

test('of the listeners that a handler never removes, those of the last 1,000 calls are held', async () => {
  const { bus, log, logs } = setUp();
  const refs = signalsAfter(bus, 1200, (signal) => signal.addEventListener('abort', logs('aborted')));
  await expectCollected(...refs.slice(0, 200));
  bus.dispose();
  expect(log).toHaveLength(1000);
});

test.each<[string, object]>([
  ['is held weakly', {}],
  ['has heard once', { once: true }],
  ['was kept alive until it was disposed', { keepAlive: true }],
])('a listener does not keep an owner that %s', async (_, options) => {
  const bus = new EventAggregator();
  const view = dropped(() => {
    const self = { dispose() {} };
    const listen = (_: Ping, { signal }: MessageContext) => signal.addEventListener('abort', () => self.dispose());
    bus.subscribe(Ping, listen, { owner: self, ...options });
    bus.publish(new Ping());
    if ('keepAlive' in options) self.dispose();
    return self;
  });
  await expectCollected(view);
  bus.dispose();
});
