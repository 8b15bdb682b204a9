import { join } from 'node:path';
import ts from 'typescript';
import { CONSUMER, errorsOf } from '../support/compile.js';

const compile = (name: string, experimentalDecorators = true) =>
  ts.createProgram([join(__dirname, 'fixtures', name)], {
    ...CONSUMER,
    types: ['node'],
    experimentalDecorators,
    noEmit: true,
  });

test.each([true, false])('a user of SQLite needs no types of pg (legacy decorators: %s)', (legacy) => {
  const program = compile('sqlite-only.mts', legacy);
  expect(errorsOf(program)).toEqual([]);
  expect(program.getSourceFiles().filter(({ fileName }) => /node_modules\/(@types\/)?pg/.test(fileName))).toEqual([]);
});

test("a user of PostgreSQL gets pg's own type of client", () => expect(errorsOf(compile('with-pg.mts'))).toEqual([]));
