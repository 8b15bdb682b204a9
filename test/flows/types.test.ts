import { join } from 'node:path';
import ts from 'typescript';
import { CONSUMER, errorsOf } from '../support/compile.js';

// Each line that must not compile is marked, and a mark on a line that compiles is an error too.
test.each([true, false])('right code compiles, and wrong code does not (legacy decorators: %p)', (legacy) => {
  const options = { ...CONSUMER, lib: ['lib.es2022.d.ts', 'lib.dom.d.ts'], experimentalDecorators: legacy };
  expect(errorsOf(ts.createProgram([join(__dirname, 'fixtures/types.ts')], options))).toEqual([]);
});
