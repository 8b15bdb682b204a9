// The reference model knows no time-outs, schedules or senders that give up. Here they meet mailboxes and middleware at
// random, and what must hold for any mix of them is checked.
import fc from 'fast-check';
import { type MessageContext, PublishError, TimeoutError } from 'tsyringe-event-aggregator';
import { deferred, turn } from '../support/async.js';
import { Ask, later, Ping, setUp } from '../support/bus.js';
import { numRuns, seed, timeLimitMs } from './run.js';

const some = <T>(...values: T[]) => fc.constantFrom<T | undefined>(undefined, ...values);
const limit = some(10, 30);
const handlers = fc.record({
  concurrency: some(1, 2),
  timeoutMs: limit,
  evictAfter: some(2),
  once: some(false, true),
  schedule: some('now', 'later'),
  outcome: fc.constantFrom('wait', 'wait', 'wait', 'return', 'throw'),
});
const sends = fc.record({
  do: fc.constantFrom('publish', 'publishAsync', 'enqueue', 'request'),
  timeoutMs: limit,
  handlerTimeoutMs: limit,
  concurrency: some(2),
  stopOnError: some(true),
});
const others = fc.record({
  do: fc.constantFrom('resolve', 'reject', 'reject', 'run', 'wait', 'abort', 'unsubscribe', 'turn'),
  pick: fc.nat(5),
});
const programs = fc.record({
  handlers: fc.array(handlers, { minLength: 1, maxLength: 4 }),
  steps: fc.array(fc.oneof(sends, others, others), { maxLength: 30, size: 'max' }),
  middleware: fc.subarray(['send', 'deliver']),
  dispose: some(true),
});
type Program = typeof programs extends fc.Arbitrary<infer T> ? T : never;

beforeEach(() => void jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] }));
afterEach(() => void jest.useRealTimers());

async function play(program: Program) {
  const { bus, failures } = setUp();
  const calls: { handler: string; message: Ping; signal: AbortSignal; error?: Error; timedOut?: boolean }[] = [];
  const running: { settle(fails: boolean): void }[] = [];
  const scheduled: (() => void)[] = [];
  const overlaps: string[] = [];
  const caught: unknown[] = [];
  const controllers: AbortController[] = [];
  let unsettled = 0;

  for (const hook of program.middleware) bus.use({ [hook]: later });

  const subscriptions = program.handlers.map(({ outcome, schedule, once, evictAfter, ...common }, at) => {
    const name = String(at);
    let active = 0;
    function handler(message: Ping, { signal }: MessageContext) {
      const call: (typeof calls)[number] = { handler: name, message, signal };
      calls.push(call);
      if (active >= (common.concurrency ?? Infinity)) overlaps.push(name);
      if (outcome === 'throw') throw (call.error = new Error(name));
      if (outcome === 'return') return 1;
      const { promise, resolve, reject } = deferred<number>();
      active++;
      running.push({
        settle(fails) {
          active--;
          call.timedOut = signal.aborted && /^\d took longer/.test(signal.reason.message);
          if (fails) reject((call.error = new Error(name)));
          else resolve(1);
        },
      });
      return promise;
    }
    if (at === 1) return bus.handle(Ask, handler, { ...common, name });
    const put = ({ run }: { run: () => void }) => (schedule === 'now' ? run() : void scheduled.push(run));
    return bus.subscribe(Ping, handler, { ...common, name, once, evictAfter, schedule: schedule ? put : undefined });
  });

  const take = <T>(list: T[], pick: number) => list.splice(pick % list.length, 1)[0] as T | undefined;
  for (const [n, step] of program.steps.entries()) {
    if ('pick' in step) {
      if (step.do === 'resolve' || step.do === 'reject') take(running, step.pick)?.settle(step.do === 'reject');
      if (step.do === 'run') take(scheduled, step.pick)?.();
      if (step.do === 'abort') take(controllers, step.pick)?.abort();
      if (step.do === 'unsubscribe') subscriptions[step.pick]?.unsubscribe();
      // Timers fire after the promises that have settled are seen to, as real ones do.
      if (step.do === 'turn' || step.do === 'wait') await turn();
      if (step.do === 'wait') jest.advanceTimersByTime(10);
    } else if (step.do === 'publish' || step.do === 'enqueue') {
      bus[step.do](new Ping(n));
    } else {
      const { do: verb, timeoutMs, ...fanOut } = step;
      const limits = { timeoutMs, signal: controllers[controllers.push(new AbortController()) - 1].signal };
      const sent =
        verb === 'request' ? bus.request(new Ask(n), limits) : bus.publishAsync(new Ping(n), { ...limits, ...fanOut });
      unsettled++;
      void sent.catch((error) => caught.push(error)).then(() => unsettled--);
    }
  }

  if (program.dispose) bus.dispose();
  let callsAtDrain: number | undefined;
  void bus.drain().then(() => (callsAtDrain = calls.length));
  for (let turns = 0; turns < 500 && (callsAtDrain === undefined || running.length || scheduled.length); turns++) {
    for (const run of scheduled.splice(0)) run();
    for (const call of running.splice(0)) call.settle(true);
    await turn();
  }
  const reported = [
    ...failures.map(({ error }) => error),
    ...caught.flatMap((error) => (error instanceof PublishError ? error.errors : [error])),
  ];
  return { calls, overlaps, reported, left: { unsettled, callsAtDrain, timers: jest.getTimerCount() } };
}

test(
  'in any mix of options each failure is reported once, no mailbox overflows, and nothing is left pending',
  async () => {
    const logged: unknown[] = [];
    const { error } = console;
    // Not a spy, which would remember every call.
    console.error = (...args) => void logged.push(args.at(-1));
    let errors = 0;
    const property = fc.asyncProperty(programs, async (program) => {
      const { calls, overlaps, reported, left } = await play(program);
      reported.push(...logged.splice(0));
      const times = (wanted: unknown) => reported.filter((each) => each === wanted).length;

      expect([overlaps, left]).toEqual([[], { unsettled: 0, callsAtDrain: calls.length, timers: 0 }]);
      expect(new Set(calls.map(({ handler, message }) => `${handler} ${message.n}`)).size).toBe(calls.length);
      for (const { error, timedOut, signal } of calls) {
        if (timedOut) expect([signal.reason instanceof TimeoutError, times(signal.reason)]).toEqual([true, 1]);
        if (error) expect(times(error)).toBe(timedOut ? 0 : 1);
        if (error) errors++;
      }
    });
    await fc.assert(property, { numRuns, seed, includeErrorInReport: true }).finally(() => (console.error = error));
    expect(errors).toBeGreaterThan(numRuns);
  },
  timeLimitMs,
);
