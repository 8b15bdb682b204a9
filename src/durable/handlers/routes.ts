// Who gets an event, by what the database has recorded. So a sender needs none of the handlers.
import type { Channel } from '../../index.js';
import { declarationOf } from '../../internal/messages.js';
import { chainOf, ensure } from '../../internal/values.js';

/** What a sender must know of a handler, beside the names of its classes. It is stored as JSON. */
export interface Route {
  /** `true` stands for every channel. */
  readonly channel: string | number | true | null;
  readonly keyed: boolean;
  readonly dedupes: boolean;
  readonly relay: boolean;
}

export interface Destination extends Route {
  readonly name: string;
  readonly queue: string;
  readonly types: readonly string[];
  /** Whether this process has the handler. */
  readonly isOwn?: boolean;
}

/** For a handler that version 1 of the tables recorded: its worker sorts out what it gets. */
export const UNKNOWN_ROUTE: Route = { channel: true, keyed: true, dedupes: false, relay: false };

export const routeText = ({ channel, keyed, dedupes, relay }: Route): string =>
  JSON.stringify({ channel, keyed, dedupes, relay });

/** The destinations of one outbox, at one time. A queue has several while its replicas run different code. */
export class Routes {
  private readonly byClass = new WeakMap<object, Destination[]>();

  constructor(private readonly all: readonly Destination[]) {}

  of(prototype: object | null, channel: Channel | undefined): readonly Destination[] {
    const found = prototype && this.all.length ? ensure(this.byClass, prototype, () => this.find(prototype)) : [];
    return found.length ? found.filter((each) => each.channel === true || each.channel === (channel ?? null)) : found;
  }

  private find(prototype: object): Destination[] {
    const [own, ...inherited] = chainOf(prototype).map(({ constructor }) => {
      const declaration = declarationOf(constructor);
      return declaration ? [declaration.name, ...(declaration.formerNames ?? [])] : [];
    });
    // A link sends only the classes that it lists, and no subclass.
    const takes = ({ types, relay }: Destination): boolean =>
      [own, relay ? [] : inherited].flat(2).some((name) => types.includes(name));
    return own ? this.all.filter(takes) : [];
  }
}
