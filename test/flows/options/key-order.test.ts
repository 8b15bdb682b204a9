// Keyed calls meet failures, retries, time-outs, senders that give up and an unsubscribe at random.
import fc from 'fast-check';
import { type MessageContext, retry } from 'tsyringe-event-aggregator';
import { turn } from '../../support/async.js';
import { Ask, Ping, Poll, setUp } from '../../support/bus.js';
import { withFakeTimers } from '../verbs.js';

const numRuns = Number(process.env.MODEL_PROGRAMS ?? 300);
const seed = Number(process.env.MODEL_SEED ?? 1);

const some = <T>(...values: T[]) => fc.constantFrom<T | undefined>(undefined, ...values);
const sends = fc.record({
  do: fc.constant('send'),
  key: fc.nat(2),
  awaited: fc.boolean(),
  timeoutMs: some(undefined, 25),
  outcome: fc.constantFrom('wait', 'wait', 'wait', 'return', 'throw'),
});
const others = fc.record({
  do: fc.constantFrom('resolve', 'resolve', 'reject', 'reject', 'wait', 'wait', 'turn'),
  pick: fc.nat(5),
});
const programs = fc.record({
  kind: fc.constantFrom('event', 'command', 'survey'),
  concurrency: some(1, 2),
  timeoutMs: some(15),
  retries: some('handler', 'bus'),
  latest: some(undefined, true),
  unsubscribeAt: fc.nat(80),
  steps: fc.array(fc.oneof(sends, others), { maxLength: 40, size: 'max' }),
});
type Program = typeof programs extends fc.Arbitrary<infer T> ? T : never;

withFakeTimers();

async function play({ kind, concurrency, timeoutMs, retries, latest, unsubscribeAt, steps }: Program) {
  const { bus } = setUp();
  const type: any = { event: Ping, command: Ask, survey: Poll }[kind];
  const running: { key: number; settle(fails: boolean): void }[] = [];
  const lastOf = new Map<number, number>();
  const broken: string[] = [];
  const owed = new Set<number>();
  let [ended, senders, contended] = [false, 0, false];

  function handler({ n, key, outcome }: any, { attempt = 1 }: MessageContext) {
    const last = lastOf.get(key) ?? -1;
    if (running.some((call) => call.key === key)) broken.push(`${n} overlaps a call of its key`);
    if (attempt === 1 ? n <= last : n !== last) broken.push(`attempt ${attempt} of ${n} runs after ${last}`);
    if (running.length >= (concurrency ?? Infinity)) broken.push(`${n} exceeds the concurrency`);
    if (ended) broken.push(`${n} runs after the subscription has ended`);
    lastOf.set(key, n);
    owed.delete(n);
    if (outcome === 'throw') throw new Error('thrown');
    if (outcome === 'return') return n;
    return new Promise((resolve, reject) => {
      running.push({ key, settle: (fails) => (fails ? reject(new Error('rejected')) : resolve(n)) });
    });
  }

  const again = retry({ backoffMs: 4 });
  if (retries === 'bus') bus.use(again);
  const options = {
    key: ({ key }: any) => key,
    concurrency,
    timeoutMs,
    latest,
    use: retries === 'handler' ? [again] : [],
  };
  const subscription = (bus[kind === 'command' ? 'handle' : 'subscribe'] as any)(type, handler, options);

  for (const [n, step] of steps.entries()) {
    if (n === unsubscribeAt) {
      subscription.unsubscribe();
      ended = true;
    }
    if (step.do === 'send') {
      const message = Object.assign(new type(), step, { n });
      contended ||= running.some(({ key }) => key === step.key);
      if (!step.timeoutMs) owed.add(n);
      if (kind === 'event' && !step.awaited) bus.publish(message);
      else {
        const verb = ({ event: 'publishAsync', command: 'request', survey: 'collect' } as const)[kind];
        const done = () => senders--;
        senders++;
        void bus[verb](message as never, { timeoutMs: step.timeoutMs }).then(done, done);
      }
    } else if (step.do === 'wait') await jest.advanceTimersByTimeAsync(4 * step.pick);
    else if (step.do === 'turn') await turn();
    else running.splice(step.pick % (running.length || 1), 1)[0]?.settle(step.do === 'reject');
  }

  let drained = false;
  void bus.drain().then(() => (drained = true));
  for (let round = 0; round < 200 && (running.length || senders || !drained); round++) {
    running.splice(0).forEach((call) => call.settle(false));
    await jest.advanceTimersByTimeAsync(30);
  }
  await turn();
  expect({ broken, senders, drained, timers: jest.getTimerCount() }).toEqual({
    broken: [],
    senders: 0,
    drained: true,
    timers: 0,
  });
  if (!ended && !latest) expect([...owed]).toEqual([]);
  return contended;
}

test('calls of one key never overlap or change their order, and none is lost or left waiting', async () => {
  jest.spyOn(Math, 'random').mockReturnValue(0.5);
  let contended = 0;
  await fc.assert(
    fc.asyncProperty(programs, async (program) => {
      if (await play(program)) contended++;
    }),
    { numRuns, seed },
  );
  // The programs would prove nothing if calls seldom met on a key.
  expect(contended).toBeGreaterThan(numRuns / 2);
});
