// api/released holds the declarations of the first release, and is never edited.
import { join } from 'node:path';
import ts from 'typescript';
import { CONSUMER } from '../support/compile.js';
import { checkout } from '../support/process.js';
import { releasedUses } from './released-uses.js';

const released = join(checkout, 'api/released');
const generated = join(__dirname, 'fixtures/generated.ts');
const programs = [generated, ...['usage', 'legacy', 'fakes'].map((name) => join(__dirname, `fixtures/${name}.ts`))];
const uses = releasedUses(released);
const parsed = new Map<string, ts.SourceFile>();

/** The lines of the programs that do not compile against the declarations in a folder, of which one may be edited. */
function brokenBy(folder: string, edit?: { file: string; from: string; to: string }) {
  const paths = {
    'tsyringe-event-aggregator': [join(folder, 'index.d.ts')],
    'tsyringe-event-aggregator/*': [join(folder, '*/index.d.ts')],
  };
  const options = { ...CONSUMER, paths, experimentalDecorators: true };
  const host = ts.createCompilerHost(options);
  host.getSourceFile = (path, version) => {
    if (edit && join(path) === join(folder, edit.file)) {
      expect(host.readFile(path)).toContain(edit.from);
      return ts.createSourceFile(path, host.readFile(path)!.replace(edit.from, edit.to), version);
    }
    if (!parsed.has(path))
      parsed.set(path, ts.createSourceFile(path, join(path) === generated ? uses : host.readFile(path)!, version));
    return parsed.get(path);
  };
  const program = ts.createProgram(programs, options, host);
  return programs
    .map((path) => program.getSourceFile(path)!)
    .flatMap((file) =>
      [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map(
        ({ start, messageText }) =>
          `${file.text.split('\n')[file.getLineAndCharacterOfPosition(start!).line]}\n${ts.flattenDiagnosticMessageText(messageText, '\n')}`,
      ),
    );
}

test('the programs compile against the release', () => expect(brokenBy(released)).toEqual([]));

test('and they compile against this version', () => expect(brokenBy(join(checkout, 'dist/cjs'))).toEqual([]));

const [options, results, bus] = ['messages/options.d.ts', 'messages/results.d.ts', 'event-aggregator.d.ts'];

test.each([
  ['a lost export', 'remote/index.d.ts', 'RefusedInput, ', '', 'RefusedInput'],
  ['a lost option', options, 'slowMs?: number;', '', 'slowMs'],
  ['a lost option that has no named type', bus, 'except?: object;', '', 'except'],
  ['a narrower option', options, ' | "drop-oldest"', '', 'overflow'],
  ['a narrower parameter', bus, 'isRegistered(owner: object', 'isRegistered(owner: Error', 'isRegistered'],
  ['a new required parameter', bus, 'dispose()', 'dispose(why: string)', 'dispose'],
  ['a wider result', bus, 'inspect(): BusSnapshot', 'inspect(): BusSnapshot | null', 'inspect'],
  ['a new member that fakes lack', results, 'readonly active:', 'paused: boolean; readonly active:', 'paused'],
  ['a new member that fakes of a nested type lack', options, 'readonly handler:', 'owner: {}; handler:', 'owner'],
  ['a new member of Sender', bus, '"collect">', '"collect" | "drain">', 'drain'],
  ['a member that became read-only', results, 'queued:', 'readonly queued:', 'queued'],
  ['a new case in a union', options, '"collect"', '"collect" | "shout"', 'shout'],
  ['an overload that subclasses lack', bus, 'use(', 'use(all: string[]): void; use(', "'use'"],
])('the check fails for %s', (_, file, from, to, named) => {
  expect(brokenBy(released, { file, from, to })).toContainEqual(expect.stringContaining(named));
});

test('the check allows a new optional member', () => {
  expect(brokenBy(released, { file: options, from: 'slowMs?:', to: 'fastMs?: number; slowMs?:' })).toEqual([]);
});
