import { reactive } from '@vue/reactivity';
import fc from 'fast-check';
import { BusDisposedError, EventAggregator } from 'tsyringe-event-aggregator';
import { reclaim } from 'tsyringe-event-aggregator/node';
import { assertCollected } from 'tsyringe-event-aggregator/testing';
import { Allowance, Demand } from '../../src/features/pacing.js';

let bus: EventAggregator;
beforeEach(() => void (bus = new EventAggregator()));
afterEach(() => bus.dispose());

test.each([-0.01, 1.01, NaN, Infinity, '0.01', null])('the pauseBudget %p is refused', (pauseBudget: any) => {
  expect(() => reclaim(bus, { pauseBudget })).toThrow(/pauseBudget.*from 0 to 1/);
});

test('an unknown option, a disposed bus and what is no bus are refused', () => {
  expect(() => reclaim(bus, { budget: 0.1 } as any)).toThrow('budget');
  expect(() => reclaim({} as any)).toThrow(TypeError);
  bus.dispose();
  expect(() => reclaim(bus)).toThrow(BusDisposedError);
});

test('a bus that has scopes is taken through a reactive proxy', () => {
  const scope = bus.createScope();
  using running = reclaim(reactive(bus));
  expect([running.active, scope.signal.aborted]).toEqual([true, false]);
});

test('each call is stopped by itself: by unsubscribe, using, its signal or the disposal of the bus', () => {
  const controller = new AbortController();
  const all = [reclaim(bus), reclaim(bus), reclaim(bus, { signal: controller.signal }), reclaim(reactive(bus))];
  const stops = [all[0].unsubscribe, () => all[1][Symbol.dispose](), () => controller.abort(), () => bus.dispose()];
  for (const [stopped, stop] of stops.entries()) {
    expect(all.map(({ active }) => active)).toEqual(all.map((_, index) => index >= stopped));
    stop();
  }
  expect(all[3].active).toBe(false);
});

test('a signal that has already aborted starts nothing', () => {
  expect(reclaim(bus, { signal: AbortSignal.abort() }).active).toBe(false);
});

test('it does not keep a bus alive', () =>
  assertCollected(() => {
    const dropped = new EventAggregator();
    reclaim(dropped);
    return dropped;
  }));

// These take hours of the clock, so they run on one of their own.
describe('over an hour', () => {
  const ticks = Array.from({ length: 36_000 }, (_, tick) => (tick + 1) * 100);

  /** The seconds at which a busy bus with this many live subscriptions wants a collection. */
  function wishes(countAt: (now: number) => number, reclaims = true) {
    const demand = new Demand(0);
    return ticks.flatMap((now) => {
      const usage = { count: countAt(now), collected: 0 };
      if (!demand.read(usage) && !(reclaims && demand.isOverdue(now))) return [];
      demand.collected(usage, now);
      return now / 1000;
    });
  }

  test.each<[string, (now: number) => number, number[]]>([
    ['fewer than 100 subscriptions never pause', (now) => Math.min(99, now / 100), []],
    ['live owners pause once', () => 3000, [0.1]],
    ['a count that rises and falls by itself pauses for its first peak alone', (now) => (now % 1000 ? 0 : 500), [1]],
  ])('by default, %s', (_, countAt, expected) => expect(wishes(countAt, false)).toEqual(expected));

  test('by default, a count that has stopped growing pauses twice more, however many each pause takes', () => {
    const demand = new Demand(0);
    const usage = { count: 4000, collected: 0 };
    const pauses = ticks.filter((now) => {
      if (!demand.read(usage)) return false;
      usage.count -= 500;
      usage.collected += 500;
      demand.collected(usage, now);
      return true;
    });
    expect(pauses).toHaveLength(2);
  });

  test('subscribers that stay are collected for ever more rarely, down to once in five minutes', () => {
    expect(wishes(() => 10).slice(0, 11)).toEqual([1, 3, 7, 15, 31, 63, 127, 255, 511, 811, 1111]);
  });

  test('growth by a quarter is collected for at once, and less is not', () => {
    const afterGrowthTo = (count: number) => wishes((now) => (now < 600_000 ? 1000 : count)).find((at) => at >= 600);
    expect([afterGrowthTo(1250), afterGrowthTo(1249)]).toEqual([600, 811.1]);
  });

  test('pauses that vary by up to a quarter stay within the budget at every moment, and use most of it', () => {
    const pauses = fc.array(fc.integer({ min: 80, max: 100 }), { minLength: 1 });
    fc.assert(
      fc.property(pauses, fc.constantFrom(0.002, 0.01, 0.1), (lengths, share) => {
        const allowance = new Allowance();
        let [count, spent] = [0, -lengths[0]];
        for (const now of ticks) {
          if (!allowance.covers(share, now)) continue;
          const pause = lengths[count++ % lengths.length];
          allowance.spend(pause);
          spent += pause;
          if (spent > now * share) return false;
        }
        return spent > 0.9 * share * ticks.at(-1)!;
      }),
      { seed: 1, numRuns: 30 },
    );
  });
});
