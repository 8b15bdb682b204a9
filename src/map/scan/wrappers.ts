// Follows a call into the functions that an application puts around the bus. What such a function does with the bus is
// read again for each of its calls, with the arguments in place of the parameters.
import type TS from 'typescript';
import { bodiesOf, type Call, hasBody } from './bodies.js';
import { type Context, contains } from './context.js';
import { argumentsOf, parametersBehind, valueOf } from './expressions.js';
import { functionOf } from './routines.js';
import { roleOf, type Verb, verbOfCall } from './verbs.js';

type Wrapper = TS.FunctionLikeDeclaration;

/** A call of a verb, as it is reached from some call or decorator. */
export interface BusCall {
  readonly verb: Verb;
  readonly call: Call;
  /** Knows the arguments of the wrappers. */
  readonly context: Context;
  /** The wrappers on the way, outermost first, each with the node that calls it. */
  readonly path: readonly { readonly wrapper: Wrapper; readonly site: TS.Node }[];
  /** The same call, as the outermost wrapper sees it. */
  readonly inside?: BusCall;
}

/** The verb that this calls, or else those to which it hands a message or a class. */
export function busCallsOf(context: Context, call: Call): BusCall[] {
  return reach(context, call, forwardedBy);
}

/** The package's decorators that a decorator is, or applies. */
export function decoratorCallsOf(context: Context, decorator: TS.Decorator): BusCall[] {
  const { ts } = context;
  const value = valueOf(context, decorator.expression);
  if (!ts.isCallExpression(value)) {
    const body = functionOf(context, value);
    if (!body || !hasBody(context, body)) return [];
    return decoratorsIn(context, body).map((inside) => through(inside, body, decorator, []));
  }
  // A helper that joins several decorators takes them as arguments.
  const joined = verbOfCall(context, value) ? [] : value.arguments.map((argument) => valueOf(context, argument));
  return [value, ...joined.filter(ts.isCallExpression)].flatMap((call) => reach(context, call, decoratorsIn));
}

/** The function around `site` whose parameter decides the class of this call, if there is one. */
export function wrapperAround({ call, context }: BusCall, site: TS.Node): Wrapper | undefined {
  const [subject] = argumentsOf(context, call);
  return (subject ? parametersBehind(context, subject) : [])
    .map(({ parent }) => parent as Wrapper)
    .find((wrapper) => contains(wrapper, site));
}

function reach(context: Context, call: Call, within: (context: Context, wrapper: Wrapper) => BusCall[]): BusCall[] {
  const verb = verbOfCall(context, call);
  if (verb) return [{ verb, call, context, path: [] }];
  return bodiesOf(context, call)
    .filter((wrapper) => !contains(wrapper, call))
    .flatMap((wrapper) => within(context, wrapper).map((it) => through(it, wrapper, call, call.arguments ?? [])));
}

function through(inside: BusCall, wrapper: Wrapper, site: TS.Node, given: readonly TS.Expression[]): BusCall {
  const { context } = inside;
  const bindings = new Map(context.bindings);
  const parameters = wrapper.parameters.filter(({ name }) => name.getText() !== 'this');
  for (const [at, parameter] of parameters.entries()) {
    const argument = given[at] ?? parameter.initializer;
    // After a spread, the place of an argument is not known.
    if (given.slice(0, at).some(context.ts.isSpreadElement)) break;
    bindings.set(parameter, parameter.dotDotDotToken ? given.slice(at) : argument ? [argument] : []);
  }
  return { ...inside, context: { ...context, bindings }, path: [{ wrapper, site }, ...inside.path], inside };
}

/** Reads each function once. One that is reached again while it is being read adds nothing. */
function once(read: (context: Context, wrapper: Wrapper) => BusCall[]): typeof read {
  const known = new WeakMap<Wrapper, BusCall[]>();
  return (context, wrapper) => {
    if (!known.has(wrapper)) known.set(wrapper, []).set(wrapper, read({ ...context, bindings: new Map() }, wrapper));
    return known.get(wrapper)!;
  };
}

const forwardedBy = once((context, wrapper) => {
  const isOwn = (argument: TS.Expression): boolean =>
    parametersBehind(context, argument).some(({ parent }) => parent === wrapper);
  return (wrapper.parameters.length > 0 ? callsIn(context, wrapper) : [])
    .filter((call) => call.arguments?.some(isOwn))
    .flatMap((call) => busCallsOf(context, call).filter((it) => wrapperAround(it, call) === wrapper));
});

const decoratorsIn = once((context, wrapper): BusCall[] =>
  callsIn(context, wrapper)
    .flatMap((call) => reach(context, call, decoratorsIn))
    .filter(({ verb }) => roleOf(verb) === 'decorate' || roleOf(verb) === 'name'),
);

function callsIn({ ts }: Context, wrapper: Wrapper): Call[] {
  const nodes: TS.Node[] = [wrapper.body!];
  for (const node of nodes) if (!ts.isDecorator(node)) ts.forEachChild(node, (child) => void nodes.push(child));
  return nodes.filter((node) => ts.isCallExpression(node) || ts.isNewExpression(node));
}
