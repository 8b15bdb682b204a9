import { Command, type MessageClass, Notice, Survey } from '../index.js';
import { checkClass, show } from '../internal/checks.js';
import { declarationOf, type MessageDeclaration } from '../internal/messages.js';
import { chainOf } from '../internal/values.js';

/** A class that may cross. */
export interface Known extends MessageDeclaration {
  readonly type: MessageClass & { fromJSON?(data: unknown): unknown };
  readonly isCommand: boolean;
  readonly isError: boolean;
  /** The methods and accessors of its instances, which data must not hide. */
  readonly members: ReadonlyMap<string, PropertyDescriptor>;
}

/** The classes that one link was given, by name and by prototype. */
export class Catalog {
  private readonly names = new Map<string, Known>();
  private readonly prototypes = new Map<unknown, Known>();

  named(name: string): Known | undefined {
    return this.names.get(name);
  }

  /** The entry of this value's own class. That of a base class does not count. */
  of(value: object): Known | undefined {
    return this.prototypes.get(Object.getPrototypeOf(value));
  }

  add(option: 'send' | 'receive' | 'types', type: unknown): Known {
    if (typeof type !== 'function' || !type.prototype) {
      const hint = type === undefined ? ', and look for an import cycle' : '';
      throw new TypeError(`\`${option}\` of bridge() holds ${show(type)}: list classes${hint}.`);
    }
    // Refuses a command of another copy of the package, which would pass for an event.
    if (option !== 'types') checkClass('bridge()', type);
    const prototype = type.prototype as object;
    if (option !== 'types' && (prototype instanceof Survey || prototype instanceof Notice)) {
      throw new TypeError(`${type.name} is a survey or a notice, and cannot cross: use an event or a command.`);
    }
    const declaration = declarationOf(type);
    if (!declaration)
      throw new TypeError(
        `${type.name} has no name to cross by: give it a @Message('some.name') of its own. If it has one, there are two copies of tsyringe-event-aggregator: \`npm ls tsyringe-event-aggregator\` finds them.`,
      );
    const earlier = this.names.get(declaration.name);
    if (earlier?.type === type) return earlier;
    if (earlier)
      throw new TypeError(`${earlier.type.name} and ${type.name} are both named '${earlier.name}': rename one.`);

    const chain = chainOf(prototype);
    const known: Known = {
      ...declaration,
      type,
      isCommand: prototype instanceof Command,
      isError: chain.some(({ constructor }) => constructor.name === 'Error'),
      members: new Map(
        chain
          .flatMap((each) => Object.entries(Object.getOwnPropertyDescriptors(each)))
          .filter(([, member]) => !('value' in member) || typeof member.value === 'function')
          .reverse(),
      ),
    };
    // An instance is made without its constructor, so it would arrive broken.
    const isPrivate = chain.some(({ constructor }) => /this\.#/.test(String(constructor)));
    if (isPrivate && !(typeof known.type.fromJSON === 'function' && known.members.has('toJSON'))) {
      throw new TypeError(`${type.name} has #private members: give it a toJSON() and a static fromJSON().`);
    }
    this.names.set(known.name, known);
    this.prototypes.set(prototype, known);
    return known;
  }
}
