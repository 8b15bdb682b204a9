// What the recorder keeps and the page reads. It is all plain JSON, so none of it can keep a message or an owner alive.
// Times are milliseconds on the application's `performance` clock.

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

export interface ErrorText {
  /** Its name and message. */
  readonly title: string;
  /** Its stack, and those of its causes. */
  readonly stack: string;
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
}

export interface Call extends Step {
  readonly attempt: number | undefined;
  /** Whether the bus reported it as `HandlerSlow`. */
  slow: boolean;
}

export interface Send extends Step {
  /** `deliver` stands for a send that was not seen: one from before the recording, or from another process. */
  readonly verb: string;
  /** Shared by a first send and all that it led to. */
  readonly flow: number;
  /** The send that led to this one, and the call of it that did. */
  readonly causeSend: number | undefined;
  readonly causeCall: number | undefined;
  /** On the first send of a flow: the handler, long finished, whose timer or socket sent it. */
  readonly after: string | undefined;
  readonly channel: string | undefined;
  readonly source: string | undefined;
  messageId: string | undefined;
  payload: string | undefined;
  metadata: string | undefined;
  reply: string | undefined;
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
  readonly payloads: boolean;
  readonly disposed: boolean;
}

export interface Changes {
  readonly status: Status;
  readonly sends: readonly Send[];
}

/** The live subscriptions of one handler to one class. */
export interface SubscriptionGroup {
  readonly message: string;
  readonly handler: string;
  readonly kind: string;
  /** The first few. */
  readonly channels: string[];
  count: number;
  weak: number;
}

export interface Subscriptions {
  readonly groups: readonly SubscriptionGroup[];
  readonly running: number;
  readonly queued: number;
  readonly held: number;
}

/** What an outbox holds for one durable handler. */
export interface Backlog {
  readonly handler: string;
  readonly waiting: number;
  readonly dead: number;
  readonly oldestMs: number;
  readonly known: boolean;
}

/** An event that a durable handler has given up on. */
export interface DeadLetter {
  readonly handler: string;
  readonly id: string;
  readonly type: string;
  readonly payload?: string;
  readonly error: string;
}

export type OutboxReport =
  | { readonly state: 'absent' }
  | { readonly state: 'failed'; readonly error: string }
  | { readonly state: 'read'; readonly backlog: readonly Backlog[]; readonly deadLetters: readonly DeadLetter[] };

/** How the page reads an application. The page asks, so the application keeps nothing for it. */
export interface Feed {
  changes(since: Cursor): Promise<Changes>;
  subscriptions(): Promise<Subscriptions>;
  outbox(): Promise<OutboxReport>;
}
