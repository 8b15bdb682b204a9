// What the recorder keeps and the page reads. It is all plain JSON, so none of it can keep a message or an owner alive.
// Times are milliseconds on the application's `performance` clock.
import type { Storage } from '../internal/storage.js';

export type Outcome =
  | 'running'
  | 'ok'
  | 'failed'
  /** A call that gave up because its signal aborted. */
  | 'aborted'
  /** An event with no subscriber. */
  | 'unheard'
  /** An event that was still waiting when its bus was disposed. */
  | 'undelivered'
  /** An event that a suspension threw away. */
  | 'discarded'
  /** A send that middleware did not pass on. */
  | 'stopped';

/** An error, or one of its causes. */
export interface ErrorPart {
  /** The same for one object wherever it is thrown, and 0 for anything else. */
  readonly id: number;
  /** With its name. */
  readonly message: string;
  readonly stack: string;
  readonly fields: string | undefined;
  /** The names of its fields, where their values are not shown. */
  readonly hidden: string | undefined;
}

export interface ErrorText {
  /** Short enough for a line. */
  readonly title: string;
  /** The error, and then its causes. */
  readonly parts: readonly ErrorPart[];
  /** How many causes are left out of the middle of `parts`. */
  readonly omitted: number;
}

/** A send, or a call of a handler. Ids rise with time, and sends and calls share one sequence. */
export interface Step {
  readonly id: number;
  /** The message's class, or the handler. */
  readonly name: string;
  readonly start: number;
  end: number | undefined;
  outcome: Outcome;
  error: ErrorText | undefined;
  /** Whether its error reached no handler: the bus reported it, or gave it to a sender outside the flow. */
  uncaught?: boolean;
}

/** What most calls lack is left out, since the history holds very many. */
export interface Call extends Step {
  attempt?: number;
  /** Whether the bus reported it as `HandlerSlow`. */
  slow?: boolean;
  /** What the bus reported of it while it ran, such as that it holds up a queue. */
  warning?: string;
  /** Set where this is no call, but a failure that a link, an outbox or middleware has reported under its own name. */
  isReport?: boolean;
  /** Whether it failed, and its handler was called again. */
  retried?: boolean;
  /** Whether another send of the same class and id may be the one that stored its event. */
  guessed?: boolean;
}

export interface Send extends Step {
  /** `deliver` stands for a send that was not seen: one from before the recording, or from another process. */
  readonly verb: string;
  /** Shared by a first send and all that it led to. */
  readonly flow: number;
  /** The send that led to this one, and the call of it that did. */
  readonly causeSend: number | undefined;
  readonly causeCall: number | undefined;
  /** On the first send of a flow: the handler that set up the timer or callback which sent it, or that had ended. */
  readonly after: string | undefined;
  readonly channel: string | undefined;
  readonly source: string | undefined;
  messageId: string | undefined;
  payload: string | undefined;
  metadata: string | undefined;
  reply: string | undefined;
  /** What has become of its rows in an outbox. */
  storage?: Storage;
  readonly calls: Call[];
  /** How many calls did not fit into `calls`. */
  omitted: number;
  /** Where it stands in the history. A forgotten send that comes back has a new position, and its old id. */
  position: number;
  /** The history's version when this last changed. */
  version: number;
}

/** Where a reader has got to. */
export interface Cursor {
  /** Tells one recording from the next, whose ids start again. */
  readonly run: string;
  readonly version: number;
}

export interface Status extends Cursor {
  readonly now: number;
  /** Added to a time, it gives a date. */
  readonly epoch: number;
  /** Sends with a lower position are forgotten. */
  readonly oldest: number;
  /** The position of the next send. */
  readonly added: number;
  readonly started: number;
  /** Whether a restarted application will have the same address. */
  readonly hasFixedAddress?: boolean;
  readonly payloads: boolean;
  readonly disposed: boolean;
}

export interface Changes {
  readonly status: Status;
  readonly sends: readonly Send[];
}

/** Every call of a handler since the recording began. */
export interface Use {
  readonly calls: number;
  readonly failed: number;
  readonly running: number;
  /** These two are of the calls that have ended. */
  readonly meanMs: number | undefined;
  readonly longestMs: number;
  /** The age of the oldest call that has not. */
  readonly runningMs: number;
}

/** The subscriptions of one handler to one class. */
export interface SubscriptionGroup {
  readonly message: string;
  readonly handler: string;
  readonly kind: string;
  /** The first few. */
  readonly channels: string[];
  count: number;
  weak: number;
  isDurable?: boolean;
  /** Missing where its calls cannot be seen. */
  use: Use | undefined;
}

export interface Subscriptions {
  readonly groups: readonly SubscriptionGroup[];
  /** How many handlers that are gone have lost their figures. */
  readonly forgotten: number;
  readonly queued: number;
  readonly held: number;
}

/** What an outbox holds for one durable handler. */
export interface Backlog {
  readonly handler: string;
  readonly waiting: number;
  readonly dead: number;
  readonly oldestMs: number;
  /** Whether a live process has the handler. */
  readonly known: boolean;
  readonly stalled?: boolean;
}

/** An event that a durable handler has given up on. */
export interface DeadLetter {
  readonly handler: string;
  readonly id: string;
  readonly type: string;
  readonly payload?: string;
  readonly error: string;
  readonly key?: string;
  readonly attempts?: number;
  readonly diedAt?: Date;
}

export type ShownLetter = Omit<DeadLetter, 'diedAt'> & { readonly diedAt: number | undefined };

/** How many dead letters are shown at first, and at most. */
export const LETTERS = 100;
export const MOST_LETTERS = 2000;

/** The newest `count` dead letters that have every word of `search`. */
export interface OutboxQuery {
  readonly search: string;
  readonly count: number;
}

export interface OutboxFigures {
  readonly query: OutboxQuery;
  readonly backlog: readonly Backlog[];
  readonly deadLetters: readonly ShownLetter[];
  /** Whether older letters match too. */
  readonly more: boolean;
  /** Set if the search stopped short: how many letters it read. */
  readonly searched?: number;
}

export interface OutboxReport {
  /** Missing until a reading has succeeded. */
  readonly figures: OutboxFigures | undefined;
  readonly ageMs: number;
  /** Why there are no newer figures. */
  readonly trouble: string | undefined;
  /** What the outbox itself knows to be wrong. */
  readonly problems: readonly string[];
}

/** How the page reads an application. The page asks, so the application keeps nothing for it. */
export interface Feed {
  changes(since: Cursor): Promise<Changes>;
  subscriptions(): Promise<Subscriptions>;
  /** Gives `null` if the inspector has no outbox. */
  outbox(query: OutboxQuery): Promise<OutboxReport | null>;
}
