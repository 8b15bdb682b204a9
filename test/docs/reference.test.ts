import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { BREACHES } from '../../src/remote/peer/limits.js';
import { CONSUMER } from '../support/compile.js';
import { checkout, runNode } from '../support/process.js';
import { defaultsInCode, limitsInCode } from './sources.js';

const read = (path: string) => readFileSync(join(checkout, path), 'utf8');
const page = read('docs/reference.md');
const manifest = JSON.parse(read('package.json'));

/** The text under a heading, up to the next of its level or above. */
function section(heading: string, text = page) {
  const [, rest] = text.split(`\n${heading}\n`);
  if (rest === undefined) throw new Error(`The reference has no heading ${heading}.`);
  return rest.split(new RegExp(`\\n#{1,${heading.indexOf(' ')}} `))[0];
}

/** The rows of its tables, by the names of their columns. `intro` is the paragraph before the table. */
function rowsOf(text: string): Record<string, string>[] {
  const cellsOf = (line: string) => [...line.matchAll(/\|((?:\\\||[^|])*)(?=\|)/g)].map(([, cell]) => cell.trim());
  return text.split('\n\n').flatMap((block, index, blocks) => {
    if (!block.trim().startsWith('|')) return [];
    const [head, , ...rows] = block.trim().split('\n').map(cellsOf);
    return rows.map((row) => ({ intro: blocks[index - 1], ...Object.fromEntries(head.map((it, n) => [it, row[n]])) }));
  });
}

const spansOf = (text: string) => [...text.matchAll(/`@?([^`]+)`/g)].map(([, span]) => span);
const nameOf = (span: string) => span.split('(')[0];
const sorted = (names: Iterable<string>) => [...names].sort();

const UNITS = { s: 1000, day: 86_400_000, days: 86_400_000, KiB: 1024, MiB: 1024 ** 2, MB: 1e6 };
function valueIn(cell: string) {
  if (cell.startsWith('`')) return JSON.parse(cell.slice(1, -1).replaceAll("'", '"'));
  const [number, unit] = cell.split(' ');
  return Number(number.replaceAll(',', '')) * (unit ? UNITS[unit as keyof typeof UNITS] : 1);
}

const signatures = rowsOf(section('## Exports')).flatMap(({ Name }) => spansOf(Name));
let takers: string[];
const options = rowsOf(section('## Options')).flatMap(({ Option, Default, intro, Of = intro }) => {
  if (Of !== 'The same') takers = spansOf(Of);
  return spansOf(Option).map((name) => ({ name, takers, Default }));
});

const entries = Object.entries<{ types?: string }>(manifest.exports).filter(([, { types }]) => types);
const program = ts.createProgram(
  entries.map(([, { types }]) => join(checkout, types!)),
  { ...CONSUMER, types: ['node'] },
);
const checker = program.getTypeChecker();

/** The exports under each heading. The adapters share one. */
const exported = new Map<string, ts.Symbol[]>();
for (const [path, { types }] of entries) {
  const heading = path.slice(1).replace(/^\/durable\/.*/, '/durable/*') || manifest.name;
  const module = checker.getSymbolAtLocation(program.getSourceFile(join(checkout, types!))!)!;
  exported.set(heading, [...(exported.get(heading) ?? []), ...checker.getExportsOfModule(module)]);
}
const symbols = new Map(
  [...exported.values()]
    .flat()
    .map((symbol) => [symbol.name, symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol]),
);
const members = new Map<string, ts.Symbol>(
  Object.entries({ bus: 'EventAggregator', outbox: 'TestOutbox', link: 'Link' }).flatMap(([variable, type]) =>
    checker
      .getPropertiesOfType(checker.getDeclaredTypeOfSymbol(symbols.get(type)!))
      .filter(({ valueDeclaration }) => !(ts.getCombinedModifierFlags(valueDeclaration!) & ts.ModifierFlags.Private))
      .filter(({ name }) => !name.startsWith('#'))
      .map((member) => [`${variable}.${member.name}`, member] as const),
  ),
);

/** The options that any overload of a function, a method or the bus's constructor takes. */
function optionsInCode(symbol: ts.Symbol) {
  const type = checker.getTypeOfSymbol(symbol);
  const overloads = symbol.name === 'EventAggregator' ? type.getConstructSignatures() : type.getCallSignatures();
  const names = overloads
    .flatMap(({ parameters }) => parameters.filter(({ name }) => /options$|^filter$|^__0$/i.test(name)))
    .map((parameter) => checker.getTypeOfSymbol(parameter).getNonNullableType())
    .flatMap((each) => (each.isUnion() ? each.types : [each]))
    .flatMap((each) => each.getProperties().map(({ name }) => name));
  // The decorators' overloads use `prototype` to tell a class from options.
  return new Set(names.filter((name) => name !== 'prototype'));
}

function optionsInPage(name: string) {
  const signature = signatures.find((span) => nameOf(span) === name) ?? '';
  const inBraces = /\{ (.*) \}/.exec(signature)?.[1].split(', ') ?? [];
  return [...inBraces, ...options.filter(({ takers }) => takers.includes(name)).map((option) => option.name)];
}

test.each([...exported.keys()])('it lists each export of %s once, and no other name', (heading) => {
  const text = section(`### \`${heading}\``, section('## Exports'));
  const values = rowsOf(text).flatMap(({ Name }) => spansOf(Name).map(nameOf));
  const types = spansOf(/^Types: ([^]*)/m.exec(text)?.[1] ?? '');
  expect(sorted([...values.filter((name) => !name.includes('.')), ...types])).toEqual(
    sorted(exported.get(heading)!.map(({ name }) => name)),
  );
});

test('it lists each member of a bus, an outbox and a link once', () => {
  expect(sorted(signatures.map(nameOf).filter((name) => name.includes('.')))).toEqual(sorted(members.keys()));
});

test('it lists each option once for every function that takes it', () => {
  const all = [...symbols, ...members];
  expect(options.flatMap(({ takers }) => takers).filter((name) => !all.some(([each]) => each === name))).toEqual([]);
  expect(Object.fromEntries(all.map(([name]) => [name, sorted(optionsInPage(name))]))).toEqual(
    Object.fromEntries(all.map(([name, symbol]) => [name, sorted(optionsInCode(symbol))])),
  );
});

test("its defaults are the code's", () => {
  const stated = options.filter(({ Default }) => Default);
  expect(
    Object.fromEntries(stated.map(({ name, takers, Default }) => [`${takers[0]} ${name}`, valueIn(Default)])),
  ).toEqual(defaultsInCode());
});

test("its limits and close codes are the code's", () => {
  const rows = rowsOf(section('## Limits'));
  const stated = rows.filter(({ Limit }) => Limit);
  expect(Object.fromEntries(stated.map(({ What, Limit }) => [What, valueIn(Limit)]))).toEqual(limitsInCode());
  expect(new Set(rows.flatMap(({ Code }) => (Code ? [parseInt(Code)] : [])))).toEqual(
    new Set(Object.values(BREACHES).map(({ code }) => code)),
  );
});

test.each(Object.entries<string>(manifest.bin))('it lists the flags that %s --help shows', async (command, path) => {
  const flagsIn = (text: string) => sorted(new Set(text.match(/--[a-z][a-z-]*/g)));
  const [shared] = section('## Commands').split('\n### ');
  expect(flagsIn(shared + section(`### \`${command}\``))).toEqual(flagsIn((await runNode(path, '--help')).stdout));
});
