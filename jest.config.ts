import type { Config } from 'jest';

const shared = {
  testEnvironment: 'node',
  roots: ['<rootDir>/src', '<rootDir>/test'],
  transform: { '\\.c?tsx?$': ['ts-jest', { diagnostics: { ignoreCodes: [151002] } }] },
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
  restoreMocks: true,
} satisfies Config;

export default {
  testTimeout: 60_000,
  maxWorkers: '100%',
  // So low that each file gets a new process. Jest drops a file's realm with its FinalizationRegistry, and on Node 20
  // that can stop every finalizer in the process: see src/subscriptions/finalizers.ts.
  workerIdleMemoryLimit: '1KB',
  projects: [
    {
      ...shared,
      displayName: 'main',
      testMatch: ['<rootDir>/test/**/*.test.ts?(x)'],
      testPathIgnorePatterns: [
        '<rootDir>/test/package/',
        '<rootDir>/test/browser/',
        '<rootDir>/test/frameworks/',
        '/fixtures/',
      ],
    },
    {
      ...shared,
      displayName: 'oldest-tsyringe',
      testMatch: ['<rootDir>/test/container/*.test.ts'],
      moduleNameMapper: { '^tsyringe(/.*)?$': 'tsyringe-4.8$1', ...shared.moduleNameMapper },
    },
    // The rest need the network or Chromium, so each has a script of its own.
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
    { ...shared, displayName: 'frameworks', testMatch: ['<rootDir>/test/frameworks/*.test.ts'] },
    { ...shared, displayName: 'package', testMatch: ['<rootDir>/test/package/*.test.ts'] },
    { ...shared, displayName: 'browser', testMatch: ['<rootDir>/test/browser/*.test.ts'] },
  ],
} satisfies Config;
