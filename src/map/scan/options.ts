// Reads the options of a send or a subscription, as far as the source fixes them.
import type TS from 'typescript';
import { type Context, symbolOf } from './context.js';
import { elementsOf, isAbsent, traceValue, valueOf } from './expressions.js';
import { ANY_CHANNEL, type ChannelText, COMPUTED_CHANNEL, type HandlerFact, NO_CHANNEL } from './facts.js';
import { libraryName } from './library.js';
import type { Verb } from './verbs.js';

type Options = TS.Expression | undefined;

/** The option's expression, 'computed' if it may be there but cannot be seen, or undefined if it is not there. */
function optionOf(context: Context, options: Options, name: string): TS.Expression | 'computed' | undefined {
  const { ts, checker } = context;
  if (!options || isAbsent(context, options)) return undefined;
  const value = valueOf(context, options);
  if (!ts.isObjectLiteralExpression(value)) {
    const type = checker.getTypeAtLocation(value).getNonNullableType();
    const members = type.isUnion() ? type.types : [type];
    return type.flags & ts.TypeFlags.Any || members.some((member) => member.getProperty(name)) ? 'computed' : undefined;
  }
  for (const property of value.properties.toReversed()) {
    if (ts.isSpreadAssignment(property)) {
      // A constant that spreads itself is a type error, but must not hang the scan.
      const spread = valueOf(context, property.expression) !== value && optionOf(context, property.expression, name);
      if (spread) return spread;
    } else if ('text' in property.name && property.name.text === name) {
      if (!ts.isPropertyAssignment(property) && !ts.isShorthandPropertyAssignment(property)) return 'computed';
      const option = ts.isPropertyAssignment(property) ? property.initializer : property.name;
      return isAbsent(context, option) ? undefined : option;
    }
  }
  return undefined;
}

function literalOf(context: Context, expression: TS.Expression): string | number | undefined {
  const { ts, checker } = context;
  const constantOf = (part: TS.Expression): string | number | undefined => {
    const type = checker.getTypeAtLocation(valueOf(context, part));
    return type.isStringLiteral() || type.isNumberLiteral() ? type.value : undefined;
  };
  const value = valueOf(context, expression);
  if (!ts.isTemplateExpression(value)) return constantOf(value);
  const parts = value.templateSpans.flatMap((span) => [constantOf(span.expression), span.literal.text]);
  return parts.includes(undefined) ? constantOf(value) : value.head.text + parts.join('');
}

/** The string that an expression always is, if there is one. */
export function textOf(context: Context, expression: TS.Expression): string | undefined {
  const literal = literalOf(context, expression);
  return typeof literal === 'string' ? literal : undefined;
}

export function channelOf(context: Context, options: Options): ChannelText {
  const { ts, checker } = context;
  const channel = optionOf(context, options, 'channel');
  if (!channel) return NO_CHANNEL;
  if (channel === 'computed') return COMPUTED_CHANNEL;
  if (libraryName(context, channel) === 'ANY_CHANNEL') return ANY_CHANNEL;
  const literal = literalOf(context, channel);
  if (literal !== undefined) return JSON.stringify(literal);
  if (checker.getTypeAtLocation(valueOf(context, channel)).flags & ts.TypeFlags.Undefined) return NO_CHANNEL;
  const { written } = traceValue(context, channel);
  const symbol = symbolOf(context, written);
  const type = symbol && checker.getTypeOfSymbolAtLocation(symbol, written);
  return type && type.flags & ts.TypeFlags.UniqueESSymbol ? `Symbol(${type.symbol.name})` : COMPUTED_CHANNEL;
}

export function mayBeOn(context: Context, options: Options, flag: string): boolean {
  const value = optionOf(context, options, flag);
  return value === 'computed' || (!!value && valueOf(context, value).kind !== context.ts.SyntaxKind.FalseKeyword);
}

function formerNamesOf(context: Context, options: Options): string[] {
  const list = optionOf(context, options, 'formerNames');
  const elements = typeof list === 'object' ? elementsOf(context, valueOf(context, list)) : undefined;
  return (elements ?? []).flatMap((element) => textOf(context, element) ?? []);
}

/** The options of a subscription that bear on the map. */
export function handlerOptionsOf(
  context: Context,
  verb: Verb,
  options: Options,
): Pick<HandlerFact, 'durable' | 'channel' | 'fallback' | 'repeats'> & { name: string | undefined } {
  const option = optionOf(context, options, 'name');
  const name = typeof option === 'object' ? textOf(context, option) : undefined;
  const isDurable = verb === 'Durable' || verb === 'outbox.subscribe';
  return {
    ...(isDurable ? { name: undefined, durable: { name, formerNames: formerNamesOf(context, options) } } : { name }),
    channel: channelOf(context, options),
    fallback: mayBeOn(context, options, 'fallback'),
    repeats: !mayBeOn(context, options, 'once'),
  };
}
