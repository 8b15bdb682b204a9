import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { compilerOptions, flows, HEAD, project } from '../support/map.js';

const messages = 'export class Ping {}\n';
const app = `${HEAD}import { Ping } from '../common/messages.js';\nbus.subscribe(Ping, function hear() {});\nexport function send() {\n  bus.publish(new Ping());\n}\n`;
const sources = { 'common/messages.ts': messages, 'app/app.ts': app };
const config = JSON.stringify({ compilerOptions }, undefined, 2);
const clean = project(sources);

test.each([
  ['comments and trailing commas', { 'tsconfig.json': `// ours\n${config.replace('[]', '[], /* none */')}` }],
  ['a byte-order mark and CRLF', { 'tsconfig.json': `\ufeff${config.replaceAll('\n', '\r\n')}` }],
  ['UTF-16', { 'tsconfig.json': Buffer.from(`\ufeff${config}`, 'utf16le') }],
  ['extends', { 'tsconfig.json': { extends: './base' }, 'base.json': config }],
  [
    'paths',
    {
      'tsconfig.json': { compilerOptions: { ...compilerOptions, paths: { '@/*': ['./common/*'] } } },
      'app/app.ts': app.replace('../common', '@'),
    },
  ],
  [
    'only references, none of them built',
    {
      'tsconfig.json': { files: [], references: [{ path: 'app' }] },
      'app/tsconfig.json': {
        compilerOptions: { ...compilerOptions, composite: true },
        references: [{ path: '../common' }],
      },
      'common/tsconfig.json': { compilerOptions: { ...compilerOptions, composite: true, outDir: 'out' } },
    },
  ],
  ['source with CRLF and a byte-order mark', { 'app/app.ts': `\ufeff${app.replaceAll('\n', '\r\n')}` }],
  ...['app/app.test.ts', 'app/app.e2e-spec.mts', '__tests__/app.ts'].map((name): [string, Record<string, string>] => [
    `the test ${name}`,
    { [name]: app },
  ]),
  ['unrelated type errors', { 'other.ts': `import x from 'missing'; export const n: number = 'one' + y;` }],
])('a project with %s gives the same map as a clean one', (_, files) => {
  const expected = clean.json();
  expect(expected.messages).toMatchObject([{ senders: [{ line: 5 }], handlers: [{ line: 3 }] }]);
  expect(project({ ...sources, ...files }).json()).toEqual(expected);
});

test.each([
  [{}, ['nowhere'], 'nowhere does not exist'],
  [{}, ['app/app.ts'], 'is a source file'],
  [{ 'tsconfig.json': '{ "compilerOptions": { "strict" true } }' }, [], "tsconfig.json:1: ':' expected"],
  [{ 'tsconfig.json': { extends: './gone' } }, [], 'gone'],
  [{ 'tsconfig.json': { include: ['empty'] } }, [], 'No inputs were found'],
  [
    { 'tsconfig.json': { files: [], references: [{ path: 'gone' }] } },
    [],
    'refers to gone/tsconfig.json, which does not exist',
  ],
  [
    { 'app/app.ts': `import 'x'; import { a } from 'tsyringe-event-aggregator/gone';` },
    [],
    'which the compiler cannot find',
  ],
  [
    { 'node_modules/typescript/index.js': `exports.version = '7.0.0';` },
    [],
    'npm install --save-dev @typescript/typescript6',
  ],
  [{}, ['--format', 'pdf'], 'no format "pdf"'],
  [{}, ['--frmat'], 'See event-map --help'],
  [{}, ['--out', 'tsconfig.json'], 'would overwrite a file of the project'],
  [{}, ['--out', 'app'], 'Cannot write the map'],
])('%j with %j exits 2, and says why', (files, args, cause) => {
  const { status, stdout, stderr } = project({ ...sources, ...files }).run(...args);
  expect([status, stdout, stderr]).toEqual([2, '', expect.stringContaining(cause)]);
  expect(stderr).not.toMatch(/^ +at /m);
});

test.each([
  ['a sent class', `import { Gone } from './gone'; bus.publish(new Gone());`],
  ['a class in a variable', `import * as all from './gone'; const event = new all.Gone(); bus.publish(event);`],
  ['a declared type', `import type * as all from './gone'; (event: all.Gone) => bus.enqueue(event);`],
  ['a subscribed class', `import Gone from './gone'; class A { @Subscribe(Gone) on() {} }`],
  ['a parameter', `import { Gone } from './gone'; class A { @Subscribe() on(event: Gone) {} }`],
  ['a re-exported class', `export { Gone } from './gone'; import { Gone as G } from './app.js'; bus.waitFor(G);`],
  ['a bus', `import { hub } from './gone'; hub.subscribe(class {}, () => {});`],
  [
    'an injected bus',
    `import { Bus } from './gone'; class A { constructor(private b: Bus) {} f() { this.b.request(new A()); } }`,
  ],
])('an import that fails to give %s exits 2, and is named', (_, source) => {
  const { status, stderr } = project({ 'app.ts': HEAD + source }).run();
  expect([status, stderr]).toEqual([2, expect.stringContaining('app.ts:2 imports ./gone, which the compiler cannot')]);
});

test('an import that fails is let be where it hides no message, or the line is ignored', () => {
  const source = `import { client, id, Gone } from './gone';
    class Ping { constructor(id: string) {} }
    client.publish('subject', new Ping(id));
    bus.subscribe(Ping, client.hear);
    bus.publish(new Ping(id));
    // event-map-ignore
    bus.publish(new Gone());`;
  expect(project({ 'app.ts': HEAD + source }).json()).toMatchObject({
    messages: [{ name: 'Ping' }, { name: '(unknown)' }],
    problems: [],
  });
});

describe('a workspace whose packages import each other by their builds', () => {
  const building = {
    compilerOptions: { ...compilerOptions, declaration: true, rootDir: 'src', outDir: 'dist' },
    include: ['src'],
  };
  const handler = 'bus.handle(Pay, function pay() {});';
  function workspace(files: Parameters<typeof project>[0], handlers: string) {
    const made = project({
      'packages/app/tsconfig.json': { compilerOptions },
      'packages/app/src/app.ts': `${HEAD}import { Pay } from 'billing'; function buy() { bus.request(new Pay()); }`,
      'packages/billing/package.json': { name: 'billing', types: 'dist/index.d.ts' },
      'packages/billing/tsconfig.json': building,
      'packages/billing/src/index.ts': `${HEAD}export class Pay extends Command<void> {} ${handlers}`,
      'packages/billing/dist/index.d.ts': `${HEAD}export declare class Pay extends Command<void> {}`,
      ...files,
    });
    symlinkSync(join(made.folder, 'packages/billing'), join(made.folder, 'node_modules/billing'), 'junction');
    return made;
  }
  const including = { 'tsconfig.json': { compilerOptions, include: ['packages/*/src'] } };

  test.each([
    [
      'refers to each',
      { 'tsconfig.json': { files: [], references: [{ path: 'packages/app' }, { path: 'packages/billing' }] } },
    ],
    ['includes each', including],
    [
      'includes each, and one has a tsconfig for its build',
      {
        ...including,
        'packages/billing/tsconfig.json': { compilerOptions: { outDir: 'dist', rootDir: '.' } },
        'packages/billing/tsconfig.build.json': building,
      },
    ],
  ])('has each class once, if the root %s', (_, files) => {
    expect(flows(workspace(files, handler).json())).toEqual(['buy > Pay > pay']);
    expect(workspace(files, '').run('--check').status).toBe(1);
  });

  test('leaves a package that is not mapped as an installed one', () => {
    const { status, stdout } = workspace({}, handler).run('packages/app', '--check');
    expect([status, stdout]).toEqual([0, expect.stringContaining('unless the package that declares it has one')]);
  });
});

test('--out takes its format from the extension', () => {
  expect(clean.run('--out', 'docs/map.mmd')).toEqual({ status: 0, stdout: '', stderr: '' });
  expect(readFileSync(join(clean.folder, 'docs/map.mmd'), 'utf8')).toMatch(/^flowchart LR\n {2}n0\(\["Ping"\]\)/);
});

test('--help and --version need no project', () => {
  const { run } = project({ 'tsconfig.json': null });
  expect([run('--help').stdout, run('--version').stdout]).toEqual([
    expect.stringMatching(/^Usage: event-map/),
    expect.stringMatching(/^\d+\.\d+\.\d+\n$/),
  ]);
});
