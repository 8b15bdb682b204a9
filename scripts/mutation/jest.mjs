// As much of jest as the kernel's tests use: its globals, and a registry of modules.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { compileFunction } from 'node:vm';
import { ModernFakeTimers } from '@jest/fake-timers';
import { expect } from 'expect';
import { bind } from 'jest-each';
import { ModuleMocker } from 'jest-mock';

const require = createRequire(import.meta.url);
const mocker = new ModuleMocker(globalThis);
const timers = new ModernFakeTimers({ global: globalThis, config: { fakeTimers: {} } });
const GLOBALS = ['test', 'describe', 'expect', 'jest', 'beforeEach', 'afterEach'];

const compileModule = (path, code) => compileFunction(code, ['exports', 'require', ...GLOBALS], { filename: path });

/** Stryker's switches and counters make code many times slower, so a mutant's run has constants in their place. */
const fixSwitches = (code, mutantId) =>
  code.replace(/stryMutAct_\w+\("(\d+)"\)/g, (_, id) => String(id === mutantId)).replace(/stryCov_\w+\("[^)]*\)/g, '0');

// Some tests compile their own source. The dry run keeps the results, so that no later run has the compiler on its heap.
const TRANSPILED = 'mutation-transpiled.json';
const transpiled = existsSync(TRANSPILED) ? JSON.parse(readFileSync(TRANSPILED, 'utf8')) : {};
const typescript = {
  ScriptTarget: { ES2022: 'es2022' },
  transpileModule(...args) {
    const key = JSON.stringify(args);
    transpiled[key] ??= { outputText: require('typescript').transpileModule(...args).outputText };
    return transpiled[key];
  },
};
export const saveTranspiled = () => writeFileSync(TRANSPILED, JSON.stringify(transpiled));

const unmutated = new Map();

function moduleOf(path, mutant) {
  if (!mutant) return compileModule(path, readFileSync(path, 'utf8'));
  const compile = (id) => compileModule(path, fixSwitches(readFileSync(path, 'utf8'), id));
  if (path === mutant.path) return compile(mutant.id);
  if (!unmutated.has(path)) unmutated.set(path, compile());
  return unmutated.get(path);
}

export function restoreGlobals() {
  timers.useRealTimers();
  mocker.restoreAllMocks();
}

/**
 * Gives a function from a test file to its tests. It evaluates the source afresh, so that no mutant's damage to a
 * module's state reaches the next. Without a mutant, the source counts its coverage.
 */
export function createLoader(mutant) {
  let modules = new Map();
  let tests;
  let group;

  const test = (name, run) => tests.push({ name: `${group.name} ${name}`, run, group });
  const describe = (name, define) => {
    const outer = group;
    group = { name: `${outer.name} ${name}`, before: [...outer.before], after: [...outer.after] };
    define();
    group = outer;
  };
  test.each = bind(test, false);
  describe.each = bind(describe, false);

  const jest = {
    fn: mocker.fn.bind(mocker),
    spyOn: mocker.spyOn.bind(mocker),
    useFakeTimers: (options) => timers.useFakeTimers(options),
    useRealTimers: () => timers.useRealTimers(),
    advanceTimersByTime: (ms) => timers.advanceTimersByTime(ms),
    advanceTimersByTimeAsync: (ms) => timers.advanceTimersByTimeAsync(ms),
    getTimerCount: () => timers.getTimerCount(),
    requireActual: (name) => requireFrom('.')(name),
    // Tests use it only to share a package with an isolated copy, and packages are always shared here.
    doMock() {},
    isolateModules(action) {
      const shared = modules;
      modules = new Map();
      try {
        action();
      } finally {
        modules = shared;
      }
    },
  };
  const globals = {
    test,
    describe,
    expect,
    jest,
    beforeEach: (hook) => group.before.push(hook),
    afterEach: (hook) => group.after.push(hook),
  };

  const requireFrom = (folder) => (name) => {
    const entry = /^tsyringe-event-aggregator(\/.+)?$/.exec(name);
    if (entry) return load(resolve(`src${entry[1] ?? ''}/index.js`));
    if (name === 'typescript') return typescript;
    // The build writes the inspector's page, which the Node entry point imports and the kernel's tests do not use.
    if (name.endsWith('/served-script.js')) return {};
    return name.startsWith('.') ? load(resolve(folder, name)) : require(name);
  };

  function load(path) {
    if (!modules.has(path)) {
      modules.set(path, {});
      moduleOf(path, mutant)(modules.get(path), requireFrom(dirname(path)), ...GLOBALS.map((name) => globals[name]));
    }
    return modules.get(path);
  }

  const files = new Map();
  return (file) => {
    if (!files.has(file)) {
      files.set(file, (tests = []));
      group = { name: file, before: [], after: [] };
      load(resolve(file));
    }
    return files.get(file);
  };
}
