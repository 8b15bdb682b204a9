import { type BusOptions, EventAggregator, LeakSuspected, Subscribe } from 'tsyringe-event-aggregator';
import { reclaim } from 'tsyringe-event-aggregator/node';
import { heard, Ping, Pong, warnings } from '../support/bus.js';
import { collectGarbage } from '../support/gc.js';

class View {
  @Subscribe(Ping) refresh() {}
}
class Badge {
  @Subscribe(Ping) count() {}
}

// The warning is for where no collection can be forced.
let holder: EventAggregator;
beforeEach(() => void reclaim((holder = new EventAggregator()), { pauseBudget: 0 }));
afterEach(() => holder.dispose());

const ROUNDS = 8;
const times = <T>(length: number, make: () => T) => Array.from({ length }, make);

/** Publishes between collections, and before each lets `grow` subscribe. It keeps what that gives, as traffic would. */
async function run(bus: EventAggregator, grow: (round: number) => object[]) {
  const kept: object[][] = [];
  for (let round = 0; round < ROUNDS; round++) {
    kept.push(grow(round));
    bus.publish(new Ping());
    await collectGarbage();
  }
  return kept;
}

const registered = (bus: EventAggregator, count: number, Class: new () => object = View, options?: object) =>
  times(count, () => new Class()).filter((owner) => bus.register(owner, options));

test('weak subscribers that pile up over collections get one LeakSuspected, with the commonest handler', async () => {
  const bus = new EventAggregator();
  const [leaks, printed] = [heard(bus, LeakSuspected), warnings()];
  await run(bus, () => [...registered(bus, 100, Badge), ...registered(bus, 500), ...registered(bus, 10, Badge)]);
  expect([leaks.length, leaks[0].type, printed]).toEqual([1, Ping, []]);
  expect(leaks[0].count).toBeGreaterThanOrEqual(1000);
  for (const part of ['Ping', 'View.refresh', 'signal', 'dispose']) expect(leaks[0].stack).toContain(part);
  expect(leaks[0].stack).not.toContain('Badge');
});

test.each([
  ['a bus', () => new EventAggregator()],
  ['a scope', () => new EventAggregator().createScope()],
])('a pile in %s is printed once if nobody subscribes to LeakSuspected, and starts no timer', async (_, make) => {
  const [bus, printed] = [make(), warnings()];
  const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
  const before = timers();
  await run(bus, () => registered(bus, 500));
  expect(printed).toEqual([expect.stringMatching(/View\.refresh/)]);
  expect(timers()).toBeLessThanOrEqual(before);
});

test('each class that piles up gets its own warning', async () => {
  const bus = new EventAggregator();
  const leaks = heard(bus, LeakSuspected);
  await run(bus, () => {
    const owners = registered(bus, 500);
    for (const owner of owners) bus.subscribe(Pong, () => {}, { owner });
    bus.publish(new Pong());
    return owners;
  });
  expect(leaks.map(({ type }) => type.name).sort()).toEqual(['Ping', 'Pong']);
});

test.each<[string, BusOptions, (bus: EventAggregator, round: number) => object[]]>([
  ['fewer than 1,000 subscribers', {}, (bus) => registered(bus, 120)],
  ['a number that does not grow', {}, (bus, round) => registered(bus, round ? 0 : 3000)],
  ['owners that are collected', {}, (bus, round) => (registered(bus, 1000 + round * 100), [])],
  ['owners that are kept alive on purpose', {}, (bus) => registered(bus, 500, View, { keepAlive: true })],
  ['functions without an owner', {}, (bus) => times(500, () => bus.subscribe(Ping, () => {}))],
  ['leakThreshold: Infinity', { leakThreshold: Infinity }, (bus) => registered(bus, 500)],
])('there is no warning for %s', async (_, options, grow) => {
  const bus = new EventAggregator(options);
  const [leaks, printed] = [heard(bus, LeakSuspected), warnings()];
  await run(bus, (round) => grow(bus, round));
  expect([leaks, printed]).toEqual([[], []]);
});
