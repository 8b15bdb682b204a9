// `npm run mutate`. The report is reports/mutation/mutation.html. With `-- --incremental`, a later run tests only the
// mutants whose code or tests have changed.
export default {
  plugins: ['./scripts/mutation-runner.mjs'],
  testRunner: 'in-thread',
  buildCommand: 'node scripts/mutation/compile.mjs',
  mutate: [
    'src/event-aggregator.ts',
    'src/{container,features,options,delivery,scopes,subscriptions,decorators,messages,util}/**/*.ts',
  ],
  ignorePatterns: ['bench', 'build', 'dist', 'docs', 'examples', '.cache', 'test/**/fixtures'],
  coverageAnalysis: 'perTest',
  // More than two cores can keep busy, since a test that hangs is idle.
  concurrency: 3,
  // The runner finds hangs itself. Stryker counts its own time-out as a kill, and a busy machine must not reach that.
  timeoutMS: 1_800_000,
  dryRunTimeoutMinutes: 30,
  reporters: ['progress-append-only', 'json', 'html', 'clear-text'],
  clearTextReporter: { reportMutants: false, reportTests: false },
  thresholds: { high: 95, low: 90, break: 90 },
};
