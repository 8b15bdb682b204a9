import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { CONSUMER, errorsOf } from '../support/compile.js';
import { checkout, runNode } from '../support/process.js';
import type { snippetsOf } from '../support/snippets.js';

/** A program that reads DATABASE_URL gets a PostgreSQL of its own, which the script announces in one line. */
async function run(path: string, code: string) {
  if (!code.includes('DATABASE_URL')) return runNode(path);
  delete process.env.DATABASE_URL;
  const result = await runNode('scripts/with-postgres.mjs', path);
  return { ...result, stdout: result.stdout.replace(/^Started a PostgreSQL.*\n/, '') };
}

/** Declares the tests that these programs compile against the built package, and print what they say. */
export function testPrograms(title: string, programs: ReturnType<typeof snippetsOf>) {
  const folder = join(checkout, 'build', title);
  const pathOf = (name: string, extension: string) => join(folder, `${name.replace(/\W/g, '-')}.${extension}`);

  let errors: string[];
  beforeAll(() => {
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    for (const { name, code } of programs) writeFileSync(pathOf(name, 'mts'), code);
    const options = { ...CONSUMER, types: ['node'], experimentalDecorators: true, emitDecoratorMetadata: true };
    const program = ts.createProgram(
      programs.map(({ name }) => pathOf(name, 'mts')),
      options,
    );
    errors = errorsOf(program);
    program.emit();
  });

  test('every program compiles', () => expect(errors).toEqual([]));

  test.each(programs)('$name prints what it says', async ({ name, code, output }) => {
    expect(output).not.toBe('');
    expect(await run(pathOf(name, 'mjs'), code)).toEqual({ status: 0, stdout: output, stderr: '' });
  });
}
