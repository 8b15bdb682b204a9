// Imports point one way, type imports included. CONTRIBUTING.md says what each layer is for.

/** The kernel, from the top. A layer may import only those after it. */
const layers = [
  '(index\\.ts$|internal/)',
  'container/',
  'event-aggregator\\.ts$',
  'features/',
  'options/',
  'delivery/',
  'scopes/',
  'subscriptions/',
  'decorators/',
  'messages/',
  'util/',
].map((layer) => `^src/${layer}`);

const shared = '^src/(async|wire)/';

const rule = (name, comment, from, to) => ({ name, comment, severity: 'error', from, to });

module.exports = {
  forbidden: [
    rule('no-circles', 'Move what both files need into a third.', {}, { circular: true }),
    rule('resolvable', 'An import that leads nowhere escapes the other rules.', {}, { couldNotResolve: true }),
    ...layers.map((path, index) =>
      rule('layers', 'A layer imports only those below it.', { path }, { path: '^src/', pathNot: layers.slice(index) }),
    ),
    rule(
      'entry-points',
      "An entry point imports its own files, the shared folders, and other entry points' index.",
      { path: '^src/([^/]+)/', pathNot: [...layers, shared] },
      { path: '^src/', pathNot: ['^src/$1/', '^src/internal/', shared, '/index\\.ts$'] },
    ),
    rule(
      'shared',
      'What entry points share imports none of them.',
      { path: shared },
      { path: '^src/', pathNot: [layers[0], shared] },
    ),
    rule(
      'tsyringe',
      'In the kernel, only src/container knows tsyringe.',
      { path: layers, pathNot: '^src/container/' },
      { path: 'node_modules/tsyringe/' },
    ),
    rule(
      'portable-kernel',
      'The kernel runs in browsers, and depends on tsyringe and reflect-metadata alone.',
      { path: layers, pathNot: '^src/internal/' },
      {
        pathNot: ['^src/', 'node_modules/(tsyringe|reflect-metadata)/'],
        dependencyTypesNot: ['type-only', 'type-import'],
      },
    ),
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    tsPreCompilationDeps: true,
    tsConfig: { fileName: 'tsconfig.build.json' },
    enhancedResolveOptions: {
      exportsFields: ['exports'],
      conditionNames: ['import', 'require', 'node', 'default', 'types'],
    },
  },
};
