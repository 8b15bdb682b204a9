import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { emptyProject, SLOW_MS, tarball } from '../support/project.js';
import { snippetsOf } from '../support/snippets.js';

jest.setTimeout(SLOW_MS);

const [readme] = snippetsOf('README.md');
const OUTPUT: Record<string, string> = { readme: readme.output, plain: 'shipped, placed 42\n', inferred: 'true\n' };
const LEGACY = { experimentalDecorators: true, emitDecoratorMetadata: true };

const project = emptyProject();
const tool = (path: string, ...args: string[]) => project.output('node', `node_modules/${path}`, ...args);

/** Writes a tsconfig for these programs, and gives its name. */
function configure(name: string, programs: string[], options: object) {
  const compilerOptions = {
    target: 'es2022',
    module: 'nodenext',
    strict: true,
    types: [],
    lib: ['es2022', 'dom'],
    rootDir: '.',
    outDir: name,
    ...options,
  };
  project.write({ [`${name}.json`]: { compilerOptions, files: programs.map((program) => `${program}.ts`) } });
  return `${name}.json`;
}

async function expectRuns(folder: string, programs: string[], node = 'node') {
  for (const program of programs) {
    expect(await project.run(node, `${folder}/${program}.js`)).toEqual({
      status: 0,
      stdout: OUTPUT[program],
      stderr: '',
    });
  }
}

beforeAll(async () => {
  for (const folder of ['fixtures/tools', 'fixtures/programs', '../types/fixtures'])
    project.copy(join(__dirname, folder));
  project.write({ 'readme.ts': readme.code });
  configure('tsconfig', ['readme', 'plain', 'inferred', 'runner.test'], { ...LEGACY, isolatedModules: true });
  await project.install('--ignore-scripts', await tarball());
});

describe.each(['typescript-5.0', 'typescript-5.9', 'typescript', 'typescript-7'])('%s', (compiler) => {
  test('checks the types and runs with legacy decorators', async () => {
    const name = `${compiler}-legacy`;
    await tool(
      `${compiler}/bin/tsc`,
      '-p',
      configure(name, ['readme', 'plain', 'inferred', 'entries', 'usage', 'legacy'], LEGACY),
    );
    await expectRuns(name, ['readme', 'plain', 'inferred']);
  });

  test('does so with standard decorators, or names the version that can', async () => {
    const name = `${compiler}-standard`;
    await tool(`${compiler}/bin/tsc`, '-p', configure(name, ['plain', 'usage'], {}));
    if (compiler === 'typescript-5.0')
      expect((await project.run('node', `${name}/plain.js`)).stderr).toContain('TypeScript 5.2 or later');
    else await expectRuns(name, ['plain']);
  });
});

test('event-map on TypeScript 7 asks for the stand-in, and then uses it', async () => {
  project.write({
    'seven/app.ts': readme.code,
    'seven/tsconfig.json': { compilerOptions: { module: 'nodenext', types: [], ...LEGACY } },
    'seven/node_modules/.keep': '',
  });
  symlinkSync(project.path('node_modules/typescript-7'), project.path('seven/node_modules/typescript'));
  const run = () => project.run('npx', 'event-map', 'seven');
  expect(await run()).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('npm install --save-dev @typescript/typescript6'),
  });
  await project.install('--ignore-scripts', '@typescript/typescript6');
  expect(await run()).toMatchObject({ status: 0, stdout: expect.stringContaining('2 messages, 0 errors') });
});

test.each([
  ['legacy', LEGACY],
  ['standard', {}],
])('a minified esbuild bundle runs with %s decorators', async (mode, options) => {
  const flags = [
    `--tsconfig=${configure(mode, ['plain'], options)}`,
    '--bundle',
    '--minify',
    '--target=es2022',
    `--outdir=${mode}`,
  ];
  await project.output('npx', 'esbuild', 'plain.ts', ...flags);
  await expectRuns(mode, ['plain']);
});

test('tsx runs, and says what to do where it emits no parameter types', async () => {
  expect(await project.output('npx', 'tsx', 'plain.ts')).toBe(OUTPUT.plain);
  expect((await project.run('npx', 'tsx', 'inferred.ts')).stderr).toContain(
    '@Subscribe on View.show cannot tell the class',
  );
});

test('SWC runs everything', async () => {
  const jsc = {
    target: 'es2022',
    parser: { syntax: 'typescript', decorators: true },
    transform: { legacyDecorator: true, decoratorMetadata: true },
  };
  const options = JSON.stringify({ jsc, module: { type: 'commonjs' } });
  for (const program of Object.keys(OUTPUT)) {
    project.write({
      [`swc/${program}.js`]: await project.output(
        'node',
        '-p',
        `require('@swc/core').transformFileSync('${program}.ts', ${options}).code`,
      ),
    });
  }
  await expectRuns('swc', Object.keys(OUTPUT));
});

test.each([
  ['jest', '--preset=ts-jest', 'runner'],
  ['vitest', 'run', '--globals', 'runner'],
])('%s runs a test with the helpers', async (...command) => {
  const { status, stdout, stderr } = await project.run('npx', ...command);
  expect([status, stdout + stderr]).toEqual([0, expect.stringMatching(/Tests:? +1 passed/)]);
});

test("the queue and drain work under Vitest's fake timers, installed before or after the import", async () => {
  const { status, stdout, stderr } = await project.run('npx', 'vitest', 'run', 'fake-timers');
  expect([status, stdout + stderr]).toEqual([0, expect.stringMatching(/Tests +4 passed/)]);
});

const newest = process.env.NEWEST_NODE;
(newest || process.env.CI ? test : test.skip)('the newest Node LTS runs every entry point', async () => {
  expect(parseInt((await project.output(newest!, '--version')).slice(1))).toBeGreaterThan(20);
  await tool('typescript/bin/tsc', '-p', configure('newest', Object.keys(OUTPUT), LEGACY));
  await expectRuns('newest', Object.keys(OUTPUT), newest);
  const script = `console.log(['nats', 'otel', 'testing'].map((entry) => Object.keys(require('tsyringe-event-aggregator/' + entry)).length).join())`;
  expect(await project.output(newest!, '-e', script)).toBe('2,2,4\n');
});
