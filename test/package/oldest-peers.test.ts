import { emptyProject, pinned, SLOW_MS, tarball } from '../support/project.js';
import { snippetsOf } from '../support/snippets.js';

jest.setTimeout(SLOW_MS);

const [readme] = snippetsOf('README.md');

// The other package tests install tsyringe 4.10.
describe.each(['4.8.0', '4.9.1'])('beside tsyringe %s and @opentelemetry/api 1.8', (version) => {
  const project = emptyProject();

  test("npm finds no conflict, and the README's example compiles and runs with tracing on", async () => {
    const peers = [`tsyringe@${version}`, '@opentelemetry/api@1.8.0'];
    await project.install('--save-exact', '--strict-peer-deps', await tarball(), ...peers, pinned('typescript'));
    expect(await project.output('npm', 'ls', 'tsyringe')).toContain(`tsyringe@${version} deduped`);

    const traced = readme.code.replace(/^registerEventAggregator\(.*\)/m, '$&.use(openTelemetry())');
    expect(traced).not.toBe(readme.code);
    project.write({ 'main.ts': `import { openTelemetry } from 'tsyringe-event-aggregator/otel';\n${traced}` });
    await project.output(
      'npx',
      'tsc',
      'main.ts',
      '--module',
      'nodenext',
      '--experimentalDecorators',
      '--emitDecoratorMetadata',
    );
    expect(await project.run('node', 'main.js')).toEqual({ status: 0, stdout: readme.output, stderr: '' });
  });
});
