import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { CONSUMER, errorsOf } from '../support/compile.js';
import { checkout } from '../support/process.js';

// Each line that must not compile is marked, and a mark on a line that compiles is an error too.
test('the hooks infer the message and the reply, and refuse wrong ones', () => {
  const options = { ...CONSUMER, jsx: ts.JsxEmit.ReactJSX, noEmit: true };
  expect(errorsOf(ts.createProgram([join(__dirname, 'fixtures/usage.tsx')], options))).toEqual([]);
});

test.each(['cjs', 'esm'])("the %s build starts with 'use client'", (format) => {
  const code = readFileSync(join(checkout, 'dist', format, 'react/index.js'), 'utf8');
  expect(code).toMatch(/^("use strict";\s+)?'use client';/);
});
