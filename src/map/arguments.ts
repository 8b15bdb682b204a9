import { extname } from 'node:path';
import { parseArgs } from 'node:util';
import { InputError } from './input-error.js';

const FORMATS = ['text', 'json', 'mermaid', 'html'] as const;
export type Format = (typeof FORMATS)[number];

const FORMAT_OF_EXTENSION: Partial<Record<string, Format>> = {
  '.json': 'json',
  '.mmd': 'mermaid',
  '.mermaid': 'mermaid',
  '.htm': 'html',
  '.html': 'html',
};

export const HELP = `Usage: event-map [tsconfig] [--format ${FORMATS.join('|')}] [--out file] [--check]

Lists who sends and who handles each message. It reads the source, and runs none of it.
It leaves out tests: *.test.ts, *.spec.ts and __tests__.

  tsconfig          A tsconfig file, or its folder. Default: the nearest tsconfig.json.
  -f, --format      Default: what the extension of --out implies, else text.
  -o, --out file    Write to this file instead of standard output.
      --check       Exit with 1 if the map has an error. Warnings do not count.
  -h, --help        Show this help.
  -v, --version     Show the version.

The comment "// event-map-ignore" above a send, a handler or a class silences its problems.
The tag "/** @event-map publish */" on a function of your own makes its calls count as those of that verb.
Exit status: 0 done, 1 --check found an error, 2 the arguments or the project cannot be read.
`;

export interface Arguments {
  readonly tsconfig: string | undefined;
  readonly format: Format;
  readonly out: string | undefined;
  readonly check: boolean;
  readonly help: boolean;
  readonly version: boolean;
}

const OPTIONS = {
  format: { type: 'string', short: 'f' },
  out: { type: 'string', short: 'o' },
  check: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
} as const;

function split(args: string[]): ReturnType<typeof parseArgs<{ options: typeof OPTIONS; allowPositionals: true }>> {
  try {
    return parseArgs({ args, options: OPTIONS, allowPositionals: true });
  } catch (error) {
    const [cause] = (error as Error).message.split(/\.\s/);
    throw new InputError(`${cause}. See event-map --help.`);
  }
}

export function readArguments(args: string[]): Arguments {
  const { values, positionals } = split(args);
  const { out, check = false, help = false, version = false } = values;
  if (positionals.length > 1) {
    throw new InputError(
      `Expected one tsconfig, but got ${positionals.join(', ')}. To map several, list them in the "references" of one.`,
    );
  }
  if (out === '') throw new InputError('--out is empty. Name a file, or leave it out.');
  const wanted = values.format ?? FORMAT_OF_EXTENSION[extname(out ?? '').toLowerCase()] ?? 'text';
  const format = FORMATS.find((name) => name === wanted.toLowerCase());
  if (!format) throw new InputError(`There is no format "${wanted}". Use one of ${FORMATS.join(', ')}.`);
  return { tsconfig: positionals[0], format, out, check, help, version };
}
