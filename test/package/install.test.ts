import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkout } from '../support/process.js';
import { emptyProject, gitUrl, pinned, type Project, SLOW_MS, tarball } from '../support/project.js';
import { snippetsOf } from '../support/snippets.js';

jest.setTimeout(SLOW_MS);

const [example] = snippetsOf('README.md');
const [, tsconfig] = /```json\n([^]*?)```/.exec(readFileSync(join(checkout, 'docs/getting-started.md'), 'utf8'))!;
const { exports: exported } = JSON.parse(readFileSync(join(checkout, 'package.json'), 'utf8'));
/** Those that need no optional peer. */
const entries = Object.keys(exported).filter((entry) => !/nats|otel|react|package/.test(entry));
const repository = emptyProject();

/** A git URL is built as it is installed, and npm warns of any such package that the project has not allowed. */
async function allowedGitUrl(project: Project) {
  const url = await gitUrl(repository);
  project.write({ 'package.json': { name: 'consumer', private: true, allowScripts: { [url]: true } } });
  return url;
}

describe.each<[string, (project: Project) => Promise<string>]>([
  ['the tarball', tarball],
  ['a git URL that is allowed to build', allowedGitUrl],
])('installed from %s', (_, source) => {
  const project = emptyProject();
  let warnings: string;
  beforeAll(async () => {
    const others = ['tsyringe', 'reflect-metadata', 'typescript', '@types/node'].map(pinned);
    warnings = await project.install(await source(project), ...others);
    project.write({ 'tsconfig.json': tsconfig, 'src/required.cts': example.code, 'src/imported.mts': example.code });
    await project.output('npx', 'tsc', '--rootDir', 'src');
  });

  test('npm prints no warning', () => expect(warnings).toBe(''));

  test.each(['required.cjs', 'imported.mjs'])("the README's example runs as %s", async (file) => {
    expect(await project.run('node', `out/${file}`)).toEqual({ status: 0, stdout: example.output, stderr: '' });
  });

  test('require and import give the same classes, and no optional peer is needed', async () => {
    const script = `
      for (const name of ${JSON.stringify(entries)}.map((entry) => 'tsyringe-event-aggregator' + entry.slice(1))) {
        const required = require(name);
        import(name).then((imported) => console.log(Object.keys(required).every((key) => imported[key] === required[key])));
      }`;
    expect(await project.output('node', '-e', script)).toBe('true\n'.repeat(entries.length));
  });

  test('event-map runs, in each format', async () => {
    expect(await project.output('npx', 'event-map', '--check')).toMatch(
      /handled by Pricing\.quote +src\/imported\.mts:\d+[^]*4 messages, 0 errors/,
    );
    for (const format of ['json', 'mermaid', 'html'])
      expect(await project.output('npx', 'event-map', '-f', format)).toContain('Pricing.quote');
  });
});
