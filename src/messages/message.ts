import { checkName } from './check-messages.js';
import { checkOptions, type Rules } from './check-options.js';
import type { MessageClass } from './kinds.js';
import type { StandardSchemaV1 } from './schema.js';

/** Options of {@link Message}. */
export interface MessageOptions {
  /** Checks the data of each arrival. The instance is made from its output. */
  schema?: StandardSchemaV1;
  /** Names that the class has had. What was stored or sent under one of them is read as this class. */
  formerNames?: readonly string[];
}

/** What `@Message` said of a class. */
export interface MessageDeclaration extends MessageOptions {
  readonly name: string;
}

// Keyed by the class itself, so a subclass never inherits its parent's name. All copies of the package share it, since a
// library of messages often brings its own.
const shared = globalThis as Record<symbol, WeakMap<object, MessageDeclaration> | undefined>;
const declarations = (shared[Symbol.for('tsyringe-event-aggregator.messages')] ??= new WeakMap());

/** Every class that has each name, and who waits for more. A bundler or a hot reload may evaluate a module again. */
export interface Namesakes {
  readonly classes: Map<string, WeakRef<MessageClass>[]>;
  readonly watchers: Map<string, Set<(type: MessageClass) => void>>;
}

export const namesakes: Namesakes = ((globalThis as Record<symbol, Namesakes | undefined>)[
  Symbol.for('tsyringe-event-aggregator.namesakes')
] ??= { classes: new Map(), watchers: new Map() });

const RULES: Rules = {
  formerNames: [Array.isArray, 'an array of names'],
  schema: [
    (schema) => typeof (schema as Partial<StandardSchemaV1> | null)?.['~standard']?.validate === 'function',
    "a Standard Schema, such as Zod's",
  ],
};

/**
 * Gives a class the name by which it is stored, and crosses threads and machines. Works as a legacy and as a standard decorator.
 *
 * @param name - Words of letters, digits, `-` and `_`, joined by dots, such as `shop.order-placed`.
 */
export function Message(name: string, options: MessageOptions = {}): (target: MessageClass, context?: unknown) => void {
  checkName('The name given to @Message', name);
  checkOptions(`@Message('${name}')`, options, RULES);
  const { schema } = options;
  const formerNames = options.formerNames && [...new Set(options.formerNames)].filter((each) => each !== name);
  for (const each of formerNames ?? []) checkName(`A former name of '${name}'`, each);
  return (target) => {
    if (typeof target !== 'function' || !target.prototype) {
      throw new TypeError(`@Message('${name}') is on a member: put it on the class.`);
    }
    const earlier = declarations.get(target);
    if (earlier) throw new TypeError(`${target.name} is already named '${earlier.name}': give it one @Message.`);
    declarations.set(target, { name, schema, formerNames });
    const { classes, watchers } = namesakes;
    classes.set(name, [...(classes.get(name) ?? []).filter((each) => each.deref()), new WeakRef(target)]);
    watchers.get(name)?.forEach((watcher) => watcher(target));
  };
}

export function declarationOf(type: object): MessageDeclaration | undefined {
  return declarations.get(type);
}
