// Each program runs in a process of its own, without --expose-gc: a collection forced by the test would hide the fault.
import { runNode } from '../support/process.js';

jest.setTimeout(120_000);

const prelude = `
  import { constants, PerformanceObserver } from 'node:perf_hooks';
  import { setTimeout as delay } from 'node:timers/promises';
  import { runInNewContext } from 'node:vm';
  import { EventAggregator } from 'tsyringe-event-aggregator';
  import { reclaim } from 'tsyringe-event-aggregator/node';
  import { BusyProgram } from './test/lifetime/fixtures/busy-program.mjs';

  const forced = [];
  new PerformanceObserver((list) => {
    forced.push(...list.getEntries().filter(({ detail }) => detail.flags & constants.NODE_PERFORMANCE_GC_FLAGS_FORCED));
  }).observe({ type: 'gc' });
  const program = new BusyProgram();
  const { bus } = program;
  const print = (...values) => console.log(JSON.stringify(values));
  /** Whether a wait for something that must not happen is over. */
  const after = (ms, end = performance.now() + ms) => () => performance.now() > end;`;

async function run(program: string, ...flags: string[]) {
  // A heap that may grow less is collected sooner, in the ordinary way.
  flags.push('--heap-growing-percent=60', '--input-type=module');
  const { status, stdout, stderr } = await runNode(...flags, '-e', `${prelude}\n${program}`);
  if (status !== 0) throw new Error(stderr);
  return { printed: JSON.parse(stdout), stderr };
}

describe('by default', () => {
  test('most of 4,000 views that are dropped under traffic fall silent, and nothing is printed', async () => {
    const { printed, stderr } = await run(`
      let frames = 0;
      await program.runUntil(() => ++frames === 200, 20);
      await program.runUntil(() => program.hearing < 1000);
      print(forced.length > 0);`);
    expect([printed, stderr]).toEqual([[true], '']);
  });

  test.each([
    ['99 views', 0, 'program.dropViews(99);'],
    ['3,000 views that get no message', 0, 'globalThis.kept = Array.from({ length: 3000 }, () => own(class {}));'],
    ['3,000 live views', 1, 'globalThis.kept = Array.from({ length: 3000 }, () => own(Object));'],
  ])('%s cost %i pauses', async (_, pauses, setUp) => {
    const result = await run(`
      const own = (type, owner = {}) => (bus.subscribe(type, () => {}, { owner }), owner);
      ${setUp}
      await program.runUntil(() => forced.length === ${pauses});
      await program.runUntil(after(1500));
      print(forced.length);`);
    expect(result).toEqual({ printed: [pauses], stderr: '' });
  });

  test('scopes that are dropped under steady broadcasts are collected too', async () => {
    const { printed } = await run(`
      let [made, hearing] = [0, 0];
      const hear = () => hearing++;
      await program.runUntil(() => {
        for (const end = made + 5; made < end; made++) bus.createScope().subscribe(Date, hear);
        hearing = 0;
        bus.publish(new Date(), { broadcast: true });
        return forced.length > 0 && hearing < made / 2;
      });
      print(made > hearing);`);
    expect(printed).toEqual([true]);
  });

  test('the notices of a forced collection come in no async context of a sender', async () => {
    const { printed } = await run(`
      const storage = new (await import('node:async_hooks')).AsyncLocalStorage();
      const seen = new Set();
      bus.subscribe((await import('tsyringe-event-aggregator')).SubscriberCollected, () => seen.add(storage.getStore() ?? 'none'));
      await storage.run('request', () => program.runUntil(() => forced.length && seen.size, 20));
      print(...seen);`);
    expect(printed).toEqual(['none']);
  });

  test('a collection that is due keeps no process alive', async () => {
    const { printed } = await run(`
      program.dropViews(1000);
      await program.runUntil(() => true);
      await new Promise(setImmediate);
      print(process.getActiveResourcesInfo().includes('Timeout'));`);
    expect(printed).toEqual([false]);
  });
});

describe.each([
  ['with a budget of 0', 'reclaim(bus, { pauseBudget: 0 });', []],
  ['where the runtime gives no collector', '', ['--expose-gc-as=somethingElse']],
])('%s', (_, setUp, flags) => {
  test('dropped views outlive the ordinary collector, and a number that does not grow gets no warning', async () => {
    const result = await run(
      `${setUp}
      // Now and then a whole collection fits between two events, and then the count starts again.
      while (program.hearing === 0) {
        const { collections } = program;
        program.dropViews(1000);
        await program.runUntil(() => program.hearing === 0 || program.collections >= collections + 5);
      }
      print(program.hearing, forced.length);`,
      ...flags,
    );
    expect(result).toEqual({ printed: [1000, 0], stderr: '' });
  });

  test('a growing pile gets one warning, which names the handler and the cure', async () => {
    const { printed, stderr } = await run(
      `${setUp}
      const warnings = [];
      console.warn = (...parts) => warnings.push(parts.join(' '));
      await program.runUntil(() => warnings.length > 0, 20);
      const { collections } = program;
      await program.runUntil(() => program.collections >= collections + 4, 20);
      print(...warnings);`,
      ...flags,
    );
    expect([printed, stderr]).toEqual([[expect.stringMatching(/View\.draw[^]*dispose/)], '']);
  });
});

describe('with reclaim', () => {
  test('dropped views fall silent under traffic, one that is kept hears on, and no global is left', async () => {
    const result = await run(`
      let kept = 0;
      globalThis.owner = {};
      bus.subscribe(Object, () => kept++, { owner });
      reclaim(bus);
      program.dropViews(1000);
      await program.runUntil(() => program.hearing === 0 && forced.length > 0);
      kept = 0;
      bus.publish(new (class Last {})());
      print(kept, typeof gc, runInNewContext('typeof gc'));`);
    expect(result).toEqual({ printed: [1, 'undefined', 'undefined'], stderr: '' });
  });

  test('a single dropped view, which is no growth, falls silent too', async () => {
    const result = await run(`
      reclaim(bus, { pauseBudget: 1 });
      program.dropViews(1);
      await program.runUntil(() => program.hearing === 0);
      print(program.hearing);`);
    expect(result).toEqual({ printed: [0], stderr: '' });
  });

  test('a program that reclaims is not warned of what piles up between two pauses', async () => {
    const result = await run(`
      reclaim(bus, { pauseBudget: 1e-9 });
      await program.runUntil(() => program.collections >= 9, 20);
      print(forced.length);`);
    expect(result).toEqual({ printed: [1], stderr: '' });
  });

  test.each([
    ['the bus is idle', 'reclaim(bus); program.dropViews(1000); await delay(1500);'],
    ['it has no weak subscriber', 'reclaim(bus); await program.runUntil(after(1500));'],
    ['it was stopped', 'reclaim(bus).unsubscribe(); program.dropViews(99); await program.runUntil(after(500));'],
    [
      'the budget is 0',
      'reclaim(bus, { pauseBudget: 0 }); program.dropViews(100); await program.runUntil(after(500));',
    ],
  ])('nothing is forced when %s', async (_, program) => {
    expect(await run(`${program} print(forced.length);`)).toEqual({ printed: [0], stderr: '' });
  });

  test('all who ask share one budget, which is the lowest', async () => {
    const { printed } = await run(`
      const other = new EventAggregator();
      globalThis.stops = [reclaim(bus, { pauseBudget: 1 }), reclaim(bus, { pauseBudget: 1 }), reclaim(other, { pauseBudget: 1e-9 })];
      await program.runUntil(() => forced.length > 0, 10);
      await program.runUntil(after(1000), 10);
      const whileLow = forced.length;
      other.dispose();
      await program.runUntil(() => forced.length > whileLow, 10);
      print(whileLow);`);
    expect(printed).toEqual([1]);
  });

  test('a runtime that gives no collector gets one warning, and the bus works on', async () => {
    const { printed, stderr } = await run(
      `const { active } = reclaim(bus);
      reclaim(new EventAggregator());
      program.dropViews(100);
      await program.runUntil(() => true);
      print(active, program.hearing > 0);`,
      '--expose-gc-as=somethingElse',
    );
    expect([printed, stderr]).toEqual([[false, true], expect.stringMatching(/^reclaim\(\) cannot force .*\n$/)]);
  });

  test('a process that was started with --expose-gc keeps it', async () => {
    expect((await run(`reclaim(bus); print(runInNewContext('typeof gc'));`, '--expose-gc')).printed).toEqual([
      'function',
    ]);
  });
});
