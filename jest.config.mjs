/** `npm run test:slow` has these files of test/, which mostly wait for servers, real time or the compiler. */
const SLOW = [
  '{durable,examples,inspector,lifetime,map,nats,remote,types}/**/*',
  'docs/released',
  'flows/{server*,types}',
];
/** `npm test` has these few of them, and every other file that needs neither the network nor a browser. */
const QUICK = ['durable/{format,transactions}', 'nats/{cloud-events,transports}', 'remote/links'];

// Of the patterns that match a file, the last decides.
const files = (...names) => names.map((name) => `**/test/${name}.test.ts?(x)`);
const except = (...names) => files(...names).map((pattern) => `!${pattern}`);

const shared = {
  testEnvironment: 'node',
  roots: ['<rootDir>/src', '<rootDir>/test'],
  transform: { '\\.c?tsx?$': '<rootDir>/scripts/jest/transpile.cjs' },
  moduleNameMapper: {
    '^tsyringe-event-aggregator$': '<rootDir>/src/index.ts',
    '^tsyringe-event-aggregator/([a-z/]+)$': '<rootDir>/src/$1/index.ts',
    // The build writes the inspector's page, with its view library and style sheets.
    '/page/(mount|served-script)\\.js$': '<rootDir>/test/support/page-bundles.ts',
    '^\\./load\\.cjs$': './load.cts',
    // Jest would take its ES module.
    '^postgres$': '<rootDir>/node_modules/postgres/cjs/src/index.js',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
  modulePathIgnorePatterns: ['/fixtures/.*package\\.json$'],
  testPathIgnorePatterns: ['/node_modules/', '/fixtures/'],
  restoreMocks: true,
  cacheDirectory: '<rootDir>/.cache/jest',
};

/** @type {import('jest').Config} */
export default {
  // It only ends a test that has already failed.
  testTimeout: 120_000,
  maxWorkers: '100%',
  globalSetup: '<rootDir>/scripts/jest/setup.cjs',
  // So low that each file gets a new process. Jest drops a file's realm with its FinalizationRegistry, and on Node 20
  // that can stop every finalizer in the process: see src/subscriptions/finalizers.ts.
  workerIdleMemoryLimit: '1KB',
  projects: [
    {
      ...shared,
      displayName: 'main',
      testMatch: [...files('**/*'), ...except(...SLOW, '{frameworks,package,browser}/*'), ...files(...QUICK)],
    },
    { ...shared, displayName: 'slow', testMatch: [...files(...SLOW), ...except(...QUICK)] },
    {
      ...shared,
      displayName: 'oldest-tsyringe',
      testMatch: files('container/*'),
      moduleNameMapper: { '^tsyringe(/.*)?$': 'tsyringe-4.8$1', ...shared.moduleNameMapper },
    },
    // The rest need the network or a browser.
    {
      ...shared,
      displayName: 'react-18',
      testMatch: ['<rootDir>/test/react/*.test.tsx'],
      moduleNameMapper: {
        '^(react|react-dom)(/.*)?$': '<rootDir>/test/react/react-18/node_modules/$1$2',
        ...shared.moduleNameMapper,
      },
      globals: { REACT_MAJOR: 18 },
    },
    ...['frameworks', 'package', 'browser'].map((name) => ({
      ...shared,
      displayName: name,
      testMatch: files(`${name}/*`),
    })),
  ],
};
