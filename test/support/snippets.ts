import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkout } from './process.js';

/** The programs and excerpts of a page. `from` is the file that one is an excerpt of; `output` is what any other prints. */
export function snippetsOf(page: string) {
  const text = readFileSync(join(checkout, page), 'utf8');
  return [...text.matchAll(/(?:<!-- from: (\S+) -->\s+^```\w+|^```ts)\n([^]*?)^```/gm)].map(
    ({ 1: from, 2: code, index }) => ({
      name: `${page}:${text.slice(0, index).split('\n').length}`,
      from,
      code,
      output: [...code.matchAll(/\/\/ → (.*\n)/g)].map(([, line]) => line).join(''),
    }),
  );
}
