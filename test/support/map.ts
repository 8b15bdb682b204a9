import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { checkout } from './process.js';

// The built command, in this process: a process for each case would load the compiler anew each time.
const { runCommand } = createRequire(__filename)(join(checkout, 'dist/cjs/map/command.js'));

export const compilerOptions = {
  target: 'es2022',
  module: 'node20',
  lib: ['es5'],
  strict: true,
  experimentalDecorators: true,
  types: [],
};

const folders: string[] = [];
afterAll(() => folders.forEach((folder) => rmSync(folder, { recursive: true })));

/** A project outside the checkout that has the package. A file that is `null` is left out. */
export function project(files: Record<string, string | Buffer | object | null>) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'event-map-')));
  folders.push(folder);
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(checkout, join(folder, 'node_modules/tsyringe-event-aggregator'), 'junction');
  for (const [name, content] of Object.entries({ 'tsconfig.json': { compilerOptions }, ...files })) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    if (content !== null)
      writeFileSync(
        join(folder, name),
        typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content),
      );
  }
  function run(...args: string[]) {
    const output = { stdout: '', stderr: '' };
    const status = runCommand(args, {
      cwd: folder,
      stdout: (text: string) => (output.stdout += text),
      stderr: (text: string) => (output.stderr += text),
    });
    return { status, ...output };
  }
  return { folder, run, json: () => JSON.parse(run('--format', 'json').stdout) };
}

/** The first line of a fixture. */
export const HEAD = `import { ANY_CHANNEL, Command, EventAggregator, Handle, type Sender, Subscribe, Survey } from 'tsyringe-event-aggregator'; import { Message } from 'tsyringe-event-aggregator/remote'; declare const bus: EventAggregator;\n`;

const names = (list: any[]) => list.map(({ name }) => name).join(' ');

/** Each message of a map in JSON, as `senders > name > handlers`. */
export const flows = ({ messages }: any) =>
  messages.map(({ name, senders, handlers }: any) => `${names(senders)} > ${name} > ${names(handlers)}`.trim());
