import { Command, type MessageClass, Notice, Survey } from '../index.js';
import { checkClass, show } from '../internal/checks.js';
import { declarationOf, type MessageDeclaration } from '../internal/messages.js';
import { chainOf } from '../internal/values.js';

/** A class that may cross. */
export interface Known extends MessageDeclaration {
  readonly type: MessageClass & { fromJSON?(data: unknown): unknown };
  /** Its name, and then its former ones. */
  readonly names: readonly string[];
  readonly isCommand: boolean;
  readonly isError: boolean;
  /** The methods and accessors of its instances, which data must not hide. */
  readonly members: ReadonlyMap<string, PropertyDescriptor>;
}

/** The classes that one link or outbox was given, by name and by prototype. */
export class Catalog {
  private readonly byName = new Map<string, Known>();
  private readonly prototypes = new Map<unknown, Known>();

  /** With `takesNamesakes`, a second class of one name is the same message, and is what that name gives from then on. */
  constructor(private readonly takesNamesakes = false) {}

  /** All of its classes, the oldest first. */
  get all(): Known[] {
    return [...this.prototypes.values()];
  }

  /** All the names that it can read, former ones too. */
  get names(): string[] {
    return [...this.byName.keys()];
  }

  /** The class that has this name, or has had it. */
  named(name: string): Known | undefined {
    return this.byName.get(name);
  }

  /** The entry of this value's own class, or of another with its name. That of a base class does not count. */
  of(value: object): Known | undefined {
    const prototype = Object.getPrototypeOf(value) as object | null;
    const known = this.prototypes.get(prototype);
    if (known || !prototype || !Object.hasOwn(prototype, 'constructor')) return known;
    const declaration = declarationOf(prototype.constructor);
    return declaration && this.byName.get(declaration.name);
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
    const listed = this.prototypes.get(prototype);
    if (listed) return listed;
    const names = [declaration.name, ...(declaration.formerNames ?? [])];
    for (const name of names) {
      const earlier = this.byName.get(name);
      if (!earlier || (this.takesNamesakes && (earlier.name === name || declaration.name === name))) continue;
      throw new TypeError(`${earlier.type.name} and ${type.name} are both named '${name}': rename one.`);
    }

    const chain = chainOf(prototype);
    const known: Known = {
      ...declaration,
      type,
      names,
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
    for (const name of names) this.byName.set(name, known);
    this.prototypes.set(prototype, known);
    return known;
  }
}
