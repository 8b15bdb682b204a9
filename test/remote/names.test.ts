import { Command } from 'tsyringe-event-aggregator';
import { Message } from 'tsyringe-event-aggregator/remote';
import { until } from '../support/async.js';
import { heard } from '../support/bus.js';
import { ports, side, tap } from '../support/remote.js';

/** What evaluating a module of messages gives, each time. */
function load(module: string) {
  @Message(`${module}.saved`)
  class Saved {}
  @Message(`${module}.count`)
  class Count extends Command<number> {}
  return { Saved, Count };
}

test('a class of a module that is evaluated again crosses, before the link opens or after, until it closes', async () => {
  const [earlier, listed] = [load('twice'), load('twice')];
  const [near, far] = ports();
  const types = [listed.Saved, listed.Count];
  const [left, right] = [await side(near, { send: types }, false), await side(far, { receive: types })];
  const saved = heard(right.bus, listed.Saved);
  right.bus.handle(listed.Count, () => saved.length);
  for (const [n, { Saved, Count }] of [earlier, listed, load('twice')].entries()) {
    left.bus.publish(new Saved());
    expect(await left.bus.request(new Count())).toBe(n + 1);
  }
  await left.link.close();
  expect([left.bus.hasSubscribers(earlier.Saved), left.bus.hasSubscribers(load('twice').Saved), left.failures]).toEqual(
    [false, false, []],
  );
});

test('what is sent under a former name arrives as the class that has had it', async () => {
  const old = load('old');
  @Message('new.saved', { formerNames: ['old.saved'] })
  class Saved {}
  @Message('new.count', { formerNames: ['old.count'] })
  class Count extends Command<number> {}
  const [near, far] = ports();
  const [left, right] = [
    await side(near, { send: [old.Saved, old.Count] }),
    await side(far, { receive: [Saved, Count] }),
  ];
  const saved = heard(right.bus, Saved);
  right.bus.handle(Count, () => 7);
  left.bus.publish(new old.Saved());
  await until(() => saved.length);
  expect([await left.bus.request(new old.Count()), right.failures]).toEqual([7, []]);
});

test('a class that extends the one whose name it has taken over crosses once', async () => {
  const old = load('base');
  @Message('derived.saved', { formerNames: ['base.saved'] })
  class Saved extends old.Saved {}
  const transport = tap();
  const { bus } = await side(transport, { send: [Saved] });
  for (const event of [new Saved(), new old.Saved()]) await bus.publishAsync(event);
  expect(transport.sent.map(({ name }) => name)).toEqual(['derived.saved', 'derived.saved']);
});
