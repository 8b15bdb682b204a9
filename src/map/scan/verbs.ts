// Finds the calls that mean something for the map: of this package's functions, and of those tagged as one of them.
import type TS from 'typescript';
import { InputError } from '../input-error.js';
import { overriddenBy } from './bodies.js';
import { type Context, siteOf, symbolOf } from './context.js';
import { busMethod, libraryName, outboxMethod } from './library.js';
import { calleesOf } from './routines.js';

/** What each verb does with its first argument. */
const ROLES = {
  publish: 'send',
  publishAsync: 'send',
  enqueue: 'send',
  request: 'send',
  requestSync: 'send',
  collect: 'send',
  publishLater: 'send',
  publishEvery: 'send',
  subscribe: 'subscribe',
  handle: 'subscribe',
  'outbox.subscribe': 'subscribe',
  useSubscribe: 'subscribe',
  useHandle: 'subscribe',
  waitFor: 'wait',
  stream: 'wait',
  useRetained: 'wait',
  retained: 'wait',
  Subscribe: 'decorate',
  Handle: 'decorate',
  Durable: 'decorate',
  Message: 'name',
  createScope: 'scope',
  register: 'own',
  useViewModel: 'own',
} as const;

export type Verb = keyof typeof ROLES;
export type Role = (typeof ROLES)[Verb];

export const isVerb = (name: string | undefined): name is Verb => name !== undefined && Object.hasOwn(ROLES, name);
export const roleOf = (verb: Verb): Role => ROLES[verb];

const TAG = /@event-map(?![\w/-])[ \t]*([\w.]*\w)?/;

export function verbOfCall(context: Context, { expression }: TS.CallExpression | TS.NewExpression): Verb | undefined {
  const callees = calleesOf(context, expression);
  const named = symbolOf(context, expression)?.declarations ?? [];
  const verb = [...callees, ...named].map((declaration) => verbOf(context, declaration)).find(Boolean);
  if (verb || !callees.some((callee) => context.isLibrary(callee.getSourceFile()))) return verb;
  const name = libraryName(context, expression);
  return isVerb(name) && /^(use)?[A-Z]/.test(name) ? name : undefined;
}

/** The verb that a declaration is: as a method of the bus or the outbox, or by its tag or that of what it overrides. */
export function verbOf(context: Context, declaration: TS.Declaration): Verb | undefined {
  const { name } = declaration as TS.NamedDeclaration;
  if (name && context.ts.isIdentifier(name) && isVerb(name.text)) {
    if (busMethod(context, declaration)) return name.text;
    if (outboxMethod(context, declaration)) return name.text === 'subscribe' ? 'outbox.subscribe' : name.text;
  }
  return [declaration, ...overriddenBy(context, declaration)].map((it) => tagOf(context, it)).find(Boolean);
}

function tagOf(context: Context, declaration: TS.Declaration): Verb | undefined {
  const { ts } = context;
  const file = declaration.getSourceFile();
  // The comment of a function in a variable or a property stands before that.
  let holder: TS.Node = declaration;
  if (ts.isFunctionLike(holder) && (holder.parent as TS.VariableDeclaration).initializer === holder) {
    holder = holder.parent;
  }
  if (ts.isVariableDeclaration(holder)) holder = holder.parent.parent;
  const tag = TAG.exec(file.text.slice(holder.pos, holder.getStart(file)));
  if (!tag) return undefined;
  if (isVerb(tag[1])) return tag[1];
  const { file: path, line } = siteOf(context, holder);
  throw new InputError(
    `${path}:${line} has the tag "${tag[0].trim()}", which names nothing that the map knows. ` +
      `Name what the function stands for: ${Object.keys(ROLES).join(', ')}.`,
  );
}
