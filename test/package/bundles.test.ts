import { build } from 'esbuild';
import ts from 'typescript';
import { emptyProject, pinned, SLOW_MS, tarball } from '../support/project.js';
import { snippetsOf } from '../support/snippets.js';

jest.setTimeout(SLOW_MS);

const NAME = 'tsyringe-event-aggregator';
const [readme] = snippetsOf('README.md');
const project = emptyProject();

beforeAll(async () => project.install(await tarball(), ...['tsyringe', '@abraham/reflection'].map(pinned)));

/** A minified bundle for browsers, with all of its dependencies. */
async function bundle(contents: string) {
  const { outputFiles, warnings } = await build({
    stdin: { contents, resolveDir: project.folder },
    bundle: true,
    minify: true,
    write: false,
    logLevel: 'silent',
  });
  expect(warnings).toEqual([]);
  return outputFiles[0].text;
}

test('a file that only defines a command bundles to at most 1,000 bytes', async () => {
  const code = await bundle(
    `import { Command } from '${NAME}'; class Save extends Command {} console.log(new Save() instanceof Command);`,
  );
  expect(Buffer.byteLength(code)).toBeLessThanOrEqual(1000);
  expect(await project.output('node', '-e', code)).toBe('true\n');
});

test('a bundle that never registers a bus still refuses to have one built by the container', async () => {
  project.write({
    'unregistered.js': await bundle(`
      import { EventAggregator } from '${NAME}';
      import { container } from 'tsyringe';
      container.resolve(EventAggregator);`),
  });
  expect((await project.run('node', 'unregistered.js')).stderr).toMatch(
    /^Error: (TypeInfo not known|.*No EventAggregator)/m,
  );
});

test.each(['reflect-metadata', '@abraham/reflection'])(
  "the README's example runs, bundled or not, after %s, and metadata from before the import is kept",
  async (polyfill) => {
    const source = `${readme.code.replace("'reflect-metadata'", "'./early.cjs'")}
      console.log(Reflect.getMetadata('mark', Date));`;
    const options = { target: ts.ScriptTarget.ES2022, experimentalDecorators: true, emitDecoratorMetadata: true };
    const code = ts.transpile(source, options);
    project.write({ 'early.cjs': `require('${polyfill}'); Reflect.defineMetadata('mark', 'kept', Date);` });
    project.write({ 'plain.mjs': code, 'bundled.js': await bundle(code) });
    for (const file of ['plain.mjs', 'bundled.js'])
      expect(await project.output('node', file)).toBe(`kept\n${readme.output}`);
  },
);
