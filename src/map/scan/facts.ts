// What the source says, as plain data. Keys are positions in files, so they agree between the programs of a solution.

export interface Place {
  readonly file: string;
  readonly line: number;
}

/** A place that a problem can point at. */
export interface Site extends Place {
  /** Whether a comment silences its problems. */
  readonly ignored: boolean;
}

export type Kind = 'event' | 'command' | 'survey';

/** A class that may be a message, a subscriber or neither. */
export interface ClassFact extends Site {
  readonly key: string;
  readonly name: string;
  readonly kind: Kind;
  readonly notice: boolean;
  /** For a class that this package sends by itself: the part of it that does. */
  readonly sentBy: 'bus' | 'outbox' | undefined;
  readonly abstract: boolean;
  /** Whether only a declaration file shows it. */
  readonly external: boolean;
  /** Nearest first. */
  readonly ancestors: readonly ClassFact[];
  /** Its name on the wire, if it has `@Message`. */
  readonly remote: string | undefined;
}

/** The code that a send or a call belongs to: a named function, an inline handler, or the top level of a file. */
export interface Routine {
  readonly key: string;
  readonly name: string;
}

/** A channel as it would be written in source, or one of the three below. */
export type ChannelText = string;
export const NO_CHANNEL = '';
export const ANY_CHANNEL = 'ANY_CHANNEL';
export const COMPUTED_CHANNEL = '(computed)';

/** The class that an expression stands for. */
export interface Target {
  /** Missing where it cannot be known. */
  readonly type: ClassFact | undefined;
  /** False where only the declared type is known, so that the value may be of a subclass. */
  readonly exact: boolean;
  /** The declared type, for telling the user why the class is unknown. */
  readonly typeText: string;
}

/** What a send and a handler have in common. */
export interface Endpoint extends Site, Target {
  readonly name: string;
  readonly routine: string;
  /** The method or decorator that was used. */
  readonly verb: string;
  readonly channel: ChannelText;
  /** The application's own function or decorator that stands between this and the bus. */
  readonly through?: string;
  /** The key of the `createScope()` that made its bus. */
  readonly scope?: string;
  /** Whether it stands in a wrapper that nothing calls. */
  readonly idle?: boolean;
}

export interface SendFact extends Endpoint {
  readonly afterAwait: boolean;
  /** Whether its `retain` option may be on. */
  readonly retains: boolean;
}

export interface HandlerFact extends Endpoint {
  /** The key of the call or decorator. The classes of a list share it. */
  readonly subscription: string;
  readonly fallback: boolean;
  /** For a durable handler: the names that it is stored under, as far as the source fixes them. */
  readonly durable?: { readonly name: string | undefined; readonly formerNames: readonly string[] };
  /** False where a message cannot start its routine again and again: `once`, `waitFor` and `stream`. */
  readonly repeats: boolean;
  /** For a decorated method: its class and name. */
  readonly member?: { readonly owner: ClassFact; readonly name: string };
}

/** A method or property of a class, decorated or not. */
export interface MemberFact {
  readonly name: string;
  readonly static: boolean;
  readonly routine: string;
  /** One for each class that its decorators name. The name is missing unless an option gives it. */
  readonly handlers: readonly (Omit<HandlerFact, 'name'> & { readonly name: string | undefined })[];
}

export class Facts {
  readonly classes = new Map<string, ClassFact>();
  /** For each class declared in the project's source. */
  readonly members = new Map<ClassFact, readonly MemberFact[]>();
  readonly sends: SendFact[] = [];
  /** Those subscribed by a call. The decorated ones are in `members`. */
  readonly handlers: HandlerFact[] = [];
  /** The keys of the routines that each routine calls. */
  readonly calls = new Map<string, Set<string>>();
  /** Those of them that it calls after an `await`. */
  readonly callsAfterAwait = new Map<string, Set<string>>();
  /** For a class whose instance is registered on a created scope: that scope's key. */
  readonly scopes = new Map<ClassFact, string>();
  /** The classes that React components use as view models. */
  readonly viewModels = new Set<ClassFact>();
  /** The keys of the classes that are used in a way that could build or register them. */
  readonly used = new Set<string>();
  /** The keys of the classes that follow a `new`. */
  readonly constructed = new Set<string>();
  readonly syntaxErrors: (Place & { readonly text: string })[] = [];
}
