import { join } from 'node:path';
import ts from 'typescript';
import { CONSUMER, errorsOf } from '../support/compile.js';

describe.each([
  ['legacy', true, ['usage.ts', 'legacy.ts', 'generics.ts', 'fakes.ts']],
  ['standard', false, ['usage.ts']],
])('with %s decorators', (_, experimentalDecorators, files) => {
  let errors: string[];
  const isMistake = (error: string) => error.includes('/mistakes.ts:');

  beforeAll(() => {
    const paths = [...files, 'mistakes.ts'].map((file) => join(__dirname, 'fixtures', file));
    const lib = ['lib.es2022.d.ts', 'lib.dom.d.ts'];
    errors = errorsOf(ts.createProgram(paths, { ...CONSUMER, lib, experimentalDecorators, noEmit: true }));
  });

  // Each line that must not compile is marked, and a mark on a line that compiles is an error too.
  test('right code compiles, and a wrong parameter, reply or verb does not', () => {
    expect(errors.filter((error) => !isMistake(error))).toEqual([]);
  });

  test('the error names the type that is wrong', () => {
    expect(errors.filter(isMistake)).toEqual([
      expect.stringContaining("Type 'string' is not assignable to type 'number | PromiseLike<number>'"),
      expect.stringContaining("Property 'carrier' is missing in type 'Placed'"),
      expect.stringContaining("Property 'weight' is missing in type 'Placed'"),
    ]);
  });
});
