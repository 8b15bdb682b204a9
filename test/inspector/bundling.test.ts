import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { checkout, runNode } from '../support/process.js';

const bundle = (contents: string, options: object) =>
  buildSync({
    stdin: { contents, resolveDir: checkout },
    bundle: true,
    tsconfigRaw: {},
    logLevel: 'silent',
    ...options,
  });

test.each([
  ['trace', false],
  ['mountInspector', true],
])('%s bundles for browsers, and brings the page: %s', (name, hasPage) => {
  const { outputFiles, warnings } = bundle(`export { ${name} } from 'tsyringe-event-aggregator/inspector';`, {
    platform: 'browser',
    format: 'esm',
    write: false,
  });
  expect(warnings).toEqual([]);
  expect(outputFiles![0].text.includes('Choose a flow')).toBe(hasPage);
});

test('a bundled server still has its page', async () => {
  const outfile = join(checkout, 'build/inspector-bundled.cjs');
  const program = `
    import { EventAggregator } from 'tsyringe-event-aggregator';
    import { serveInspector } from 'tsyringe-event-aggregator/node';
    serveInspector(new EventAggregator()).then(async ({ url, close }) => {
      console.log((await (await fetch(url + 'page.js')).text()).includes('Choose a flow'));
      await close();
    });`;
  bundle(program, { platform: 'node', outfile });
  expect(await runNode(outfile)).toEqual({ status: 0, stdout: 'true\n', stderr: '' });
});
