// A Stryker test runner for the kernel's jest tests. Stryker's own loads every test file anew for each mutant, which
// takes days here. This one runs the covering tests in a thread that it keeps, the likeliest and quickest first.
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { Worker } from 'node:worker_threads';
import { declareClassPlugin, PluginKind } from '@stryker-mutator/api/plugin';
import { TestStatus } from '@stryker-mutator/api/test-runner';

const TEST_FILE = /^((kernel|control|container|model|flows.options).[^/\\]+|lifetime.reclaim)\.test\.js$/;
/** The dry run leaves its list of tests here, for the other runners. */
const TEST_LIST = 'mutation-tests.json';

// A hang is judged by processor time and by idle checks, never by the clock, so that a busy machine cannot make a slow
// test pass for a hung one, and so kill a mutant.
const CHECK_MS = 25;
const MAX_IDLE_CHECKS = 20;
const cpuLimitMs = ({ timeSpentMs }) => 1500 + 4 * timeSpentMs;
const cpuMs = () => (process.cpuUsage().user + process.cpuUsage().system) / 1000;

class Runner {
  static inject = [];
  progress = new Int32Array(new SharedArrayBuffer(4));
  /** For each source file, the tests that last killed a mutant in it, newest first. */
  killers = new Map();

  capabilities() {
    return { reloadEnvironment: true };
  }

  async dispose() {
    await this.worker?.terminate();
    this.worker = undefined;
  }

  /** Gives the thread's answer, unless `hung` settles first. A thread that is not left clean is replaced. */
  async ask(job, hung = new Promise(() => {})) {
    this.worker ??= new Worker(new URL('mutation/worker.mjs', import.meta.url), { workerData: this.progress });
    this.worker.postMessage(job);
    const answered = once(this.worker, 'message').then(
      ([answer]) => answer,
      (error) => ({ failureMessage: String(error) }),
    );
    const answer = await Promise.race([answered, hung]);
    if (!answer.isClean) await this.dispose();
    return answer;
  }

  async dryRun() {
    const files = readdirSync('test', { recursive: true }).filter((name) => TEST_FILE.test(name));
    const { tests, mutantCoverage, failureMessage } = await this.ask({ files: files.map((name) => `test/${name}`) });
    await this.dispose();
    if (!tests) return { status: 'error', errorMessage: failureMessage };
    writeFileSync(TEST_LIST, JSON.stringify(tests));
    const withStatus = (test) => ({ ...test, status: test.failureMessage ? TestStatus.Failed : TestStatus.Success });
    return { status: 'complete', tests: tests.map(withStatus), mutantCoverage };
  }

  /** Calls `onHang` when the running test has waited for nothing, or has worked far longer than in the dry run. */
  watch(tests, onHang) {
    let [position, started, idleChecks, active] = [];
    return setInterval(() => {
      const at = Atomics.load(this.progress, 0);
      if (at !== position) [position, started, idleChecks] = [at, cpuMs(), 0];
      const before = active;
      ({ active } = this.worker?.performance.eventLoopUtilization() ?? {});
      idleChecks = active > 0 && Math.abs(active - before) < 0.05 ? idleChecks + 1 : 0;
      if (idleChecks > MAX_IDLE_CHECKS || cpuMs() - started > cpuLimitMs(tests[at])) onHang();
    }, CHECK_MS);
  }

  async mutantRun({ activeMutant, sandboxFileName, testFilter }) {
    this.tests ??= JSON.parse(readFileSync(TEST_LIST, 'utf8')).sort((a, b) => a.timeSpentMs - b.timeSpentMs);
    const path = resolve(sandboxFileName).replace(/\.ts$/, '.js');
    const killers = this.killers.get(path) ?? [];
    const wanted = testFilter && new Set(testFilter);
    const tests = [...new Set([...killers, ...this.tests])].filter(({ id }) => wanted?.has(id) ?? true);
    if (!tests.length) return { status: 'survived', nrOfTests: 0 };

    Atomics.store(this.progress, 0, 0);
    let timer;
    const hung = new Promise(
      (settle) => (timer = this.watch(tests, () => settle({ failureMessage: 'The test hung.' }))),
    );
    const job = { mutant: { id: activeMutant.id, path }, tests: tests.map(({ file, index }) => ({ file, index })) };
    const { failureMessage } = await this.ask(job, hung).finally(() => clearInterval(timer));
    if (!failureMessage) return { status: 'survived', nrOfTests: tests.length };

    const at = Atomics.load(this.progress, 0);
    // A slow killer would be tried in vain for many of the mutants after this one.
    if (tests[at].timeSpentMs < 100) this.killers.set(path, [tests[at], ...killers].slice(0, 50));
    return { status: 'killed', failureMessage, killedBy: [tests[at].id], nrOfTests: at + 1 };
  }
}

export const strykerPlugins = [declareClassPlugin(PluginKind.TestRunner, 'in-thread', Runner)];
