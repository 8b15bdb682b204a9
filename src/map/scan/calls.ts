import type TS from 'typescript';
import { isAfterAwait } from './awaits.js';
import { bodiesOf, type Call, hasBody } from './bodies.js';
import { type Context, contains, keyOf, symbolOf } from './context.js';
import { distinct, handlersOf, sendsOf, targetsOf } from './endpoints.js';
import { parametersBehind } from './expressions.js';
import type { Endpoint, Routine } from './facts.js';
import { requireImported } from './imports.js';
import { calleesOf, routineAt } from './routines.js';
import { scopeOf } from './scopes.js';
import { useExports } from './uses.js';
import { isVerb, type Role, roleOf, verbOf } from './verbs.js';
import { type BusCall, busCallsOf, wrapperAround } from './wrappers.js';

/** Records what a call means for the map. A handler that is written in place is added to `inline`. */
export function scanCall(context: Context, call: Call, caller: Routine, inline: Map<TS.Node, Routine>): void {
  const { ts, facts, wrappers } = context;
  if (call.expression.kind === ts.SyntaxKind.ImportKeyword) {
    const module = call.arguments?.[0] && symbolOf(context, call.arguments[0]);
    if (module) useExports(context, module);
    return;
  }
  // The decorators of a member are read with its class.
  if (ts.isDecorator(call.parent) && !ts.isClassLike(call.parent.parent)) return;

  const reached = busCallsOf(context, call);
  if (reached.every(({ path }) => path.length > 0)) scanPlainCall(context, call, caller);
  const busCalls = reached.filter(saysMore);
  for (const { path } of busCalls) if (path[0]) wrappers.followed.add(keyOf(call)).add(keyOf(path[0].wrapper));

  const withRole = (...roles: Role[]): BusCall[] => busCalls.filter(({ verb }) => roles.includes(roleOf(verb)));
  const record = <T extends Endpoint>(list: T[], sources: BusCall[], read: (source: BusCall) => T[]): void => {
    const found = new Map(sources.flatMap((source) => read(source).map((endpoint) => [endpoint, source] as const)));
    for (const endpoint of distinct([...found.keys()])) add(list, endpoint, found.get(endpoint)!, call);
  };
  record(facts.sends, withRole('send'), (it) => sendsOf(it, call, caller));
  // A decorator in a constant is read where the constant is used.
  const handling = withRole('subscribe', 'wait').concat(
    ts.isVariableDeclaration(call.parent) ? [] : withRole('decorate'),
  );
  record(facts.handlers, handling, (it) => handlersOf(it, call, caller, inline));
  for (const busCall of withRole('own')) scanOwner(busCall);
}

/** Whether the caller of a wrapper is the one to show. A function for one class is itself that class's sender. */
function saysMore(busCall: BusCall): boolean {
  if (!busCall.inside || roleOf(busCall.verb) !== 'send') return true;
  const [{ type } = { type: undefined }, other] = targetsOf(busCall.inside);
  return !type || type.abstract || !!other || targetsOf(busCall).some((target) => target.type !== type);
}

function add<T extends Endpoint>(list: T[], endpoint: T, busCall: BusCall, site: Call): void {
  const { context, verb } = busCall;
  const { ts, wrappers } = context;
  const isDecorator = roleOf(verb) === 'decorate';
  const wrapper = wrapperAround(busCall, site) ?? (isDecorator ? decoratorAround(context, site) : undefined);
  // The calls of a function that is tagged, or that overrides a verb, stand for what it hands on.
  const standIn = ts.findAncestor(site, (at) => hasBody(context, at) && !!verbOf(context, at));
  if (standIn && (!endpoint.type || (wrapper && contains(standIn, wrapper)))) return;
  if (!wrapper && !isDecorator) return void list.push(endpoint);

  const name = wrapper && !ts.isConstructorDeclaration(wrapper) ? routineAt(context, wrapper)?.name : undefined;
  wrappers.waiting.push({
    call: keyOf(site),
    wrapper: wrapper && { key: keyOf(wrapper), name: name?.split('.').at(-1) },
    add({ idle }) {
      // A decorator that nobody uses handles nothing.
      if (!idle || !isDecorator) list.push({ ...endpoint, idle });
    },
  });
}

/** The function that makes a decorator of this one. There is none if it is applied to a class on the spot. */
function decoratorAround(context: Context, site: Call): TS.FunctionLikeDeclaration | undefined {
  const { ts } = context;
  const { parent } = site;
  const target = ts.isCallExpression(parent) && parent.expression === site ? parent.arguments[0] : undefined;
  const onTheSpot = target && parametersBehind(context, target).length === 0;
  if (onTheSpot || ts.findAncestor(site, ts.isDecorator)) return undefined;
  return ts.findAncestor(
    site,
    (at): at is TS.FunctionLikeDeclaration => hasBody(context, at) && !!routineAt(context, at),
  );
}

/** Records where the decorated handlers of a class are subscribed, if that is not the application's own bus. */
function scanOwner(busCall: BusCall): void {
  const { facts } = busCall.context;
  const scope = scopeOf(busCall);
  if (!scope && busCall.verb === 'register') return;
  for (const { type } of targetsOf(busCall)) {
    if (type && scope) facts.scopes.set(type, scope);
    else if (type) facts.viewModels.add(type);
  }
}

function scanPlainCall(context: Context, call: Call, caller: Routine): void {
  const { ts, facts, wrappers } = context;
  const { expression } = call;
  const bodies = bodiesOf(context, call);
  for (const body of bodies) {
    if (!contains(body, call)) wrappers.calls.push({ call: keyOf(call), callee: keyOf(body) });
  }
  if (ts.isNewExpression(call)) return;

  const callees = calleesOf(context, expression);
  if (callees.length === 0 && looksLikeBusCall(context, call)) requireImported(context, expression);
  const name = ts.isPropertyAccessExpression(expression) ? expression.name : expression;
  const own = callees.filter((it) => !it.getSourceFile().isDeclarationFile && !context.isLibrary(it.getSourceFile()));
  if (bodies.length === 0 && own.length === callees.length && ts.isIdentifier(name)) wrappers.unresolved.add(name.text);

  for (const callee of own) {
    const routine = routineAt(context, callee);
    if (!routine) continue;
    for (const calls of isAfterAwait(context, call) ? [facts.calls, facts.callsAfterAwait] : [facts.calls]) {
      calls.set(caller.key, (calls.get(caller.key) ?? new Set<string>()).add(routine.key));
    }
  }
}

/** A verb with a class or a new instance, which tells it from another library's `publish` though it has no type. */
function looksLikeBusCall({ ts, checker }: Context, { expression, arguments: [first] }: TS.CallExpression): boolean {
  const name = ts.isPropertyAccessExpression(expression) ? expression.name.text : undefined;
  if (!first || !isVerb(name) || !['send', 'subscribe', 'wait'].includes(roleOf(name))) return false;
  return ts.isNewExpression(first) || checker.getTypeAtLocation(first).getConstructSignatures().length > 0;
}
