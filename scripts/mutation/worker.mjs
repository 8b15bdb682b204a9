// The thread in which tests run. It has a small heap of its own, and can be ended in the middle of an endless loop.
import { parentPort, workerData as progress } from 'node:worker_threads';
import { createLoader, restoreGlobals, saveTranspiled } from './jest.mjs';

const { setImmediate } = globalThis;
// A mutant that many random programs miss is seldom found by more.
process.env.MODEL_PROGRAMS ??= '300';
const stryker = (globalThis.__stryker__ = {});
const { cpuUsage } = process;
const cpuMs = () => (cpuUsage().user + cpuUsage().system) / 1000;

// On Node 20 collecting a registry can stop every finalizer, which would fail the tests of later mutants. So each is
// kept, but without its finalizer once its mutant is done, since that would keep the mutant's modules alive and running.
const registries = [];
let finalizers = [];
// Not a subclass, since a test may spy on the prototype's own methods.
globalThis.FinalizationRegistry = new Proxy(FinalizationRegistry, {
  construct(Registry, [finalizer]) {
    registries.push(new Registry(callerOf(finalizers, finalizers.push(finalizer) - 1)));
    return registries.at(-1);
  },
});
const callerOf = (list, index) => (held) => list[index]?.(held);

console.error = console.warn = () => {};
let failCurrent;
for (const name of ['unhandledRejection', 'uncaughtException']) process.on(name, (error) => failCurrent?.(error));

/** Gives the test's failure as text, or nothing. A stray rejection or exception is a failure too, as in jest. */
async function runTest(find) {
  const stray = new Promise((_, reject) => (failCurrent = reject));
  const steps = async () => {
    const { run, group } = find();
    for (const step of [...group.before, run, ...group.after]) await step();
    await new Promise(setImmediate);
  };
  try {
    await Promise.race([steps(), stray]);
  } catch (error) {
    return String(error?.message ?? error).slice(0, 500) || 'It failed.';
  } finally {
    restoreGlobals();
  }
}

async function dryRun({ files }) {
  const testsOf = createLoader();
  const tests = files.flatMap((file) => testsOf(file).map(({ name }, index) => ({ file, index, name })));
  for (const [id, test] of tests.entries()) {
    const started = cpuMs();
    test.id = stryker.currentTestId = String(id);
    test.failureMessage = await runTest(() => testsOf(test.file)[test.index]);
    test.timeSpentMs = cpuMs() - started;
  }
  stryker.currentTestId = undefined;
  saveTranspiled();
  return { tests, mutantCoverage: stryker.mutantCoverage };
}

/** Stops at the first failure. `progress` has the position of the test that is running. */
async function mutantRun({ mutant, tests }) {
  const testsOf = createLoader(mutant);
  for (const [at, { file, index }] of tests.entries()) {
    Atomics.store(progress, 0, at);
    const failureMessage = await runTest(() => testsOf(file)[index]);
    if (failureMessage) return { failureMessage };
  }
  return {};
}

parentPort.on('message', async (job) => {
  const result = await (job.mutant ? mutantRun(job) : dryRun(job)).catch((error) => ({ failureMessage: error.stack }));
  finalizers.length = 0;
  finalizers = [];
  await new Promise(setImmediate);
  // A timer that a mutant left behind could fail a test of the next.
  const isClean = !process.getActiveResourcesInfo().some((kind) => kind === 'Timeout' || kind === 'Immediate');
  parentPort.postMessage({ ...result, isClean });
});
