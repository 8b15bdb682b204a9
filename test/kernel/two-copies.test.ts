import { ANY_CHANNEL, EventAggregator, registerEventAggregator, Subscribe } from 'tsyringe-event-aggregator';
import { report } from '../../src/internal/reports.js';
import { heard, loadAnotherCopy, newContainer, Ping, Pong, rootOf, setUp, warnings } from '../support/bus.js';

function library() {
  const other = loadAnotherCopy();
  class TheirCommand extends other.Command<number> {}
  class TheirSurvey extends other.Survey<number> {}
  class TheirService {
    @other.Subscribe(Ping) hear() {}
  }
  class TheirStatic {
    @other.Subscribe(Ping) static hear() {}
  }
  class OurSubclass extends TheirService {
    @Subscribe(Pong) hearMore() {}
  }
  return { other, TheirCommand, TheirSurvey, TheirService, TheirStatic, OurSubclass };
}

test.each<[string, (bus: any, theirs: ReturnType<typeof library>) => unknown]>([
  ['requesting its command', (bus, { TheirCommand }) => bus.request(new TheirCommand())],
  ['handling its command', (bus, { TheirCommand }) => bus.handle(TheirCommand, () => 1)],
  ['publishing its command', (bus, { TheirCommand }) => bus.publish(new TheirCommand())],
  ['collecting its survey', (bus, { TheirSurvey }) => bus.collect(new TheirSurvey())],
  ['subscribing to its survey', (bus, { TheirSurvey }) => bus.subscribe(TheirSurvey, () => 1)],
  ['subscribing to its notice', (bus, { other }) => bus.subscribe(other.HandlerFailed, () => {})],
  ['decorating for its notice', (_, { other }) => Subscribe(other.Undelivered)({ on() {} }, 'on', {} as any)],
  ['registering its subscriber', (bus, { TheirService }) => bus.register(new TheirService())],
  ['registering that with optional', (bus, { TheirService }) => bus.register(new TheirService(), { optional: true })],
  ['registering its static subscriber', (bus, { TheirStatic }) => bus.register(TheirStatic)],
  ['registering a subclass of its subscriber', (bus, { OurSubclass }) => bus.register(new OurSubclass())],
  ['listing its subscriber', (_, { TheirService }) => rootOf({ subscribers: [TheirService] })],
  ['resolving its subscriber', (_, { TheirService }) => rootOf().container.resolve(TheirService)],
  ['giving its bus to an entry point', (_, { other }) => report(new other.EventAggregator(), new Ping(), 'a', 'x')],
  ['registering on its container', (_, { other }) => registerEventAggregator(containerOf(other))],
  [
    'opening a scope in its container',
    (_, { other }) => registerEventAggregator(containerOf(other).createChildContainer()),
  ],
])('with a second copy of the package, %s is an error that says how to find them', async (_, meet) => {
  const theirs = library();
  const attempt = async () => meet(new EventAggregator(), theirs);
  await expect(attempt()).rejects.toMatchObject({
    name: 'TypeError',
    message: expect.stringMatching(/two copies[^]*npm ls/),
  });
});

function containerOf(copy: ReturnType<typeof loadAnotherCopy>) {
  const container = newContainer();
  copy.registerEventAggregator(container);
  return container;
}

test('ANY_CHANNEL is the same in two copies', () => {
  expect(loadAnotherCopy().ANY_CHANNEL).toBe(ANY_CHANNEL);
});

test('two copies that never meet work side by side, with one event class and one owner', () => {
  const buses = [setUp().bus, new (loadAnotherCopy().EventAggregator)()];
  // Each copy wraps the disposer, and the first takes the second's wrapper for a late one.
  warnings();
  const owner = { dispose() {} };
  const pings = buses.map((bus) => heard(bus, Ping, { owner }));
  for (const n of [0, 1, 0]) buses[n].publish(new Ping(n));
  owner.dispose();
  for (const n of [0, 1]) buses[n].publish(new Ping(n));
  expect(pings).toEqual([[new Ping(0), new Ping(0)], [new Ping(1)]]);
});
