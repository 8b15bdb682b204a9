// Writes a program that uses every released declaration in each way that a user's code can. It spells out the released
// shapes, but takes every name from the package, as a user's code does. So it compiles against the release, and
// against a later version only if that still takes the same calls, gives the same results and accepts the same fakes.
import { join, relative } from 'node:path';
import ts from 'typescript';
import { CONSUMER } from '../support/compile.js';

const PRELUDE = `
import type { NatsConnection } from '@nats-io/transport-node';
import type { DependencyContainer, InjectionToken } from 'tsyringe';
declare function some<T>(): T;`;

/** No program can spell the private brands of these. fixtures/usage.ts uses them by name. */
const BRANDED = ['Command', 'Survey', 'EventMessage'];

type Signature = ts.SignatureDeclarationBase;
type Generic = { typeParameters?: readonly ts.TypeParameterDeclaration[] };

const texts = (nodes: readonly ts.Node[] = []) => nodes.map((node) => node.getText().replace(/\s+/g, ' '));
const angled = (items: string[]) => (items.length ? `<${items.join(', ')}>` : '');
const declared = ({ typeParameters }: Generic) => angled(texts(typeParameters));
const passed = ({ typeParameters }: Generic) => angled(texts(typeParameters?.map(({ name }) => name)));
const has = (node: ts.Declaration, flag: ts.ModifierFlags) => (ts.getCombinedModifierFlags(node) & flag) !== 0;

/** A value of a type, and for an object also a literal with all its keys, since only a literal notices a lost option. */
function valuesOf(checker: ts.TypeChecker, node: ts.TypeNode, [text] = texts([node])): string[] {
  const type = checker.getTypeFromTypeNode(node);
  const keys = type.isUnion() ? [] : type.getProperties().filter(({ flags }) => flags & ts.SymbolFlags.Optional);
  const fields = keys
    .filter(({ name }) => /^[a-z]+$/i.test(name))
    .map(({ name }) => `${name}: some<${text}>().${name}`);
  return [`some<${text}>()`, ...(fields.length ? [`{ ...some<${text}>(), ${fields.join(', ')} }`] : [])];
}

/** Calls with the fewest and the most arguments, with type arguments inferred and given. */
function callsOf(checker: ts.TypeChecker, callee: string, signature: Signature): string[] {
  const parameters = signature.parameters.filter(({ name }) => name.getText() !== 'this');
  const values = parameters.map(({ type }) => valuesOf(checker, type!));
  const fewest = values.filter((_, index) => !parameters[index].questionToken).map(([value]) => value);
  const lists = [fewest, values.map(([value]) => value), values.map((each) => each.at(-1))];
  const [result] = signature.type ? texts([signature.type]) : ['unknown'];
  // A decorator's type arguments can be inferred only from a real class, as in fixtures/usage.ts.
  const typeArguments = [passed(signature), ...(ts.isCallSignatureDeclaration(signature) ? [] : [''])];
  const calls = lists.flatMap((list) => typeArguments.map((types) => `${callee}${types}(${list.join(', ')})`));
  return [...new Set(calls)].map((call) => `${declared(signature)}() => ${call} satisfies ${result}`);
}

/** Reads, writes and calls each member. */
function membersOf(checker: ts.TypeChecker, type: string, members: readonly (ts.TypeElement | ts.ClassElement)[]) {
  return members.flatMap((member) => {
    const key = member.name?.getText() ?? '';
    const access = `some<${type}>()${key.replace(/^\w+$/, '.$&').replace(/^".*/, '[$&]')}`;
    const isOptional = 'questionToken' in member && member.questionToken;
    if (ts.isConstructorDeclaration(member)) return callsOf(checker, `new ${type}`, member);
    if (ts.isFunctionLike(member)) return callsOf(checker, access + (isOptional ? '!' : ''), member);
    const property = member as ts.PropertySignature;
    const [value] = texts([property.type ?? (member as ts.PropertyDeclaration).initializer!]);
    const read = `${access} satisfies (${value})${isOptional ? ' | undefined' : ''}`;
    return has(member, ts.ModifierFlags.Readonly) ? [read] : [read, `${access} = some<${value}>()`];
  });
}

function usesOf(checker: ts.TypeChecker, name: string, node: ts.Declaration): string[] {
  const type = name + passed(node as Generic);
  if (ts.isVariableDeclaration(node)) return [`${name} satisfies ${node.type!.getText()}`];
  if (ts.isFunctionDeclaration(node)) return callsOf(checker, name, node);
  if (ts.isTypeAliasDeclaration(node)) {
    const [released] = texts([node.type]);
    // The compiler relates conditional types only once their parameters are known.
    const instances = node.typeParameters ? ['Error', 'Command<number>', 'Survey<string>'] : ['never'];
    return instances.map(
      (instance) =>
        `() => { type T = ${instance}; [some<${released}>() satisfies ${type}, some<${type}>() satisfies ${released}] }`,
    );
  }
  const { members, heritageClauses } = node as ts.InterfaceDeclaration | ts.ClassDeclaration;
  const bases = texts(heritageClauses?.flatMap(({ types }) => types));
  const uses = [...bases.map((base) => `some<${type}>() satisfies ${base}`), ...membersOf(checker, type, members)];
  if (ts.isClassDeclaration(node)) {
    const overrides = texts(members.filter(ts.isMethodDeclaration)).map((text) => text.replace(/;$/, '{ throw 0; }'));
    uses.push(`class extends ${type} { ${overrides.join(' ')} }`);
  } else {
    const fake = [...bases, `{ ${texts(members).join(' ')} }`].join(' & ');
    uses.push(`some<${fake}>() satisfies ${type}`);
  }
  return uses.map((use) => `${declared(node as Generic)}() => [${use}]`);
}

/** The program, for the declarations in `folder`. It has one use on each line, so an error's line says what broke. */
export function releasedUses(folder: string): string {
  const entries = ts.sys.readDirectory(folder, undefined, undefined, ['**/index.d.ts']);
  const program = ts.createProgram(entries, CONSUMER);
  const checker = program.getTypeChecker();
  const lines = entries.flatMap((entry) => {
    const specifier = join('tsyringe-event-aggregator', relative(folder, entry), '..').replaceAll('\\', '/');
    return checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)!)!).flatMap((symbol) => {
      const { name } = symbol;
      const declarations = BRANDED.includes(name) ? [] : checker.getAliasedSymbol(symbol).declarations!;
      const uses = declarations.flatMap((declaration) => usesOf(checker, name, declaration));
      return [`import { ${name} } from '${specifier}';`, ...uses.map((use) => `[${use}];`)];
    });
  });
  return [PRELUDE, ...lines].join('\n');
}
