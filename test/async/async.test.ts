import { getEventListeners } from 'node:events';
import { backoff } from '../../src/async/backoff.js';
import { BoundedMap } from '../../src/async/bounded-map.js';
import { settlesWithin, sleep, withDeadline } from '../../src/async/deadline.js';
import { Outages } from '../../src/async/outages.js';
import { SuspectGate } from '../../src/async/suspect-gate.js';

const never = () => new Promise<void>(() => {});

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

test('a backoff grows, varies by a quarter, and stays within its limit', () => {
  const waits = (failures: number, firstMs = 100) =>
    Array.from({ length: 200 }, () => backoff({ firstMs, factor: 4, maxMs: 5000 }, failures));
  expect(waits(2).filter((ms) => ms < 1200 || ms > 2000)).toEqual([]);
  expect(new Set(waits(2)).size).toBeGreaterThan(20);
  expect(waits(9999).filter((ms) => !(ms >= 3750 && ms <= 5000))).toEqual([]);
  expect(new Set(waits(9999, 0))).toEqual(new Set([0]));
});

test('a wait ends at its first limit, and leaves no timer or listener', async () => {
  const controller = new AbortController();
  const { signal } = controller;
  expect(await settlesWithin(Promise.reject(new Error('no')), 50, signal)).toBe(true);
  expect([jest.getTimerCount(), getEventListeners(signal, 'abort')]).toEqual([0, []]);
  const late = withDeadline(never(), 50, () => new Error('late')).catch(String);
  await jest.advanceTimersByTimeAsync(50);
  expect(await late).toBe('Error: late');
  const sleeping = sleep(1000, signal);
  controller.abort();
  await sleeping;
  expect(await settlesWithin(never(), 1000, signal)).toBe(false);
  expect(jest.getTimerCount()).toBe(0);
});

test('a bounded map keeps the last keys with their last values, and forgets old ones', () => {
  const map = new BoundedMap<number, number>(10);
  for (let key = 0; key < 35; key++) map.set(key, key);
  map.set(25, -1);
  map.delete(26);
  expect([14, 25, 26, 27, 34].map((key) => map.get(key))).toEqual([undefined, -1, undefined, 27, 34]);
});

test('an outage is reported once for all tasks when it has lasted, and a lasting fault once for each', () => {
  const reports: unknown[] = [];
  const report = (error: unknown) => reports.push(error);
  const outages = new Outages({ report, isPassing: (cause) => cause === 'down', patienceMs: () => 100 });
  const fail = (cause: string) => ['a', 'b', 'a'].forEach((task) => outages.failed(task, cause));
  fail('down');
  expect(reports).toEqual([]);
  jest.advanceTimersByTime(100);
  fail('down');
  fail('denied');
  expect(reports).toEqual(['down', 'denied', 'denied']);
  outages.cleared('a');
  fail('denied');
  expect(reports).toHaveLength(4);
});

describe('the gate for suspects', () => {
  test('runs a suspect after the work before it, and lets other work in between two suspects', async () => {
    const [gate, log] = [new SuspectGate(1000), [] as string[]];
    const work = (name: string) => async () => void (log.push(`+${name}`), await sleep(10), log.push(`-${name}`));
    const all = [gate.together(work('a')), gate.alone(work('x')), gate.alone(work('y'))];
    await jest.advanceTimersByTimeAsync(1);
    await Promise.all([...all, gate.together(work('b')), jest.advanceTimersByTimeAsync(100)]);
    expect(log.join(' ')).toBe('+a -a +x -x +b -b +y -y');
  });

  test('holds up other work for one turn, whatever hangs', async () => {
    const [gate, suspect, other] = [new SuspectGate(1000), jest.fn(never), jest.fn(never)];
    void gate.together(never);
    void gate.alone(suspect);
    await jest.advanceTimersByTimeAsync(1);
    void gate.together(other);
    await jest.advanceTimersByTimeAsync(998);
    expect([suspect.mock.calls.length, other.mock.calls.length]).toEqual([1, 0]);
    await jest.advanceTimersByTimeAsync(1);
    expect(other).toHaveBeenCalled();
  });

  test('does not start a suspect whose signal has aborted', async () => {
    const [gate, controller, suspect] = [new SuspectGate(1000), new AbortController(), jest.fn(never)];
    void gate.together(never);
    const turns = [gate.alone(suspect, controller.signal), gate.alone(suspect, controller.signal)];
    await jest.advanceTimersByTimeAsync(1);
    controller.abort();
    expect([await Promise.all(turns), suspect.mock.calls, gate.closed]).toEqual([[false, false], [], undefined]);
  });
});
