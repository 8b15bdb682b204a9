import { setImmediate as nextTask } from 'node:timers/promises';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { BATCH, verify } from './app.mjs';

setFlagsFromString('--expose-gc');
const gc = runInNewContext('gc');

/** The time in nanoseconds. */
export const now = () => performance.now() * 1e6;

export const usedHeap = () => getHeapStatistics().used_heap_size;

/** The bytes in use once everything that can be collected has been. */
export async function liveHeap() {
  for (let pass = 0; pass < 3; pass++) {
    await nextTask();
    gc();
  }
  return usedHeap();
}

/**
 * Times `task(0)` to `task(count - 1)`, each as a macrotask, with the microtasks that they cause. All are queued before
 * the clock starts, so that neither queueing them nor polling for I/O is timed.
 */
export function timeTasks(task, count = 1) {
  return new Promise((resolve) => {
    let start;
    let next = 0;
    const run = () => task(next++);
    setImmediate(() => (start = now()));
    for (let queued = 0; queued < count; queued++) setImmediate(run);
    setImmediate(() => resolve(now() - start));
  });
}

/** Warms `sample` up, then has mitata call it for the budget's time, and gives the median of what it returned. */
export async function medianOf(sample, { warmUpMs, measureMs, minSamples }) {
  // Slow work gets up to four times as long, since hundreds of handlers each need many calls before they are compiled.
  const start = performance.now();
  for (let calls = 0; performance.now() - start < warmUpMs * (calls < 100 ? 4 : 1); calls++) await sample();

  const { measure } = await import('mitata');
  const { p50 } = await measure(
    function* () {
      yield { manual: sample };
    },
    // A forced collection would throw away some of the code that the warm-up compiled.
    { gc: false, warmup_samples: 0, min_samples: minSamples, min_cpu_time: measureMs * 1e6 },
  );
  return p50;
}

/** A cell's result: the time of one operation, where `time` does a batch of them that must add up to `checksum`. */
export async function measureBatches(time, checksum, budget) {
  const value = await medianOf(async () => {
    const elapsed = await time();
    verify(checksum);
    return elapsed / BATCH;
  }, budget);
  return { value, checksum };
}
