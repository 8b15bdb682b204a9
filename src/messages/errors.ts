import { classNameOf } from '../util/values.js';

// Each name is spelled out, since a minifier renames classes.

/** A command has no handler, or a `required` event has no subscriber. */
export class NoHandlerError extends Error {
  override readonly name = 'NoHandlerError';
}

/** A command already has a handler on that channel. The first one stays. */
export class DuplicateHandlerError extends Error {
  override readonly name = 'DuplicateHandlerError';
}

/** A handler, a send or a wait took longer than its limit. */
export class TimeoutError extends Error {
  override readonly name = 'TimeoutError';
}

/** Sends were nested deeper than `maxDepth`. The text shows the loop. */
export class CascadeError extends Error {
  override readonly name = 'CascadeError';
}

/** A queue, mailbox, suspension or stream is at its limit. Nothing that it had accepted is lost. */
export class QueueFullError extends Error {
  override readonly name = 'QueueFullError';
}

/** @internal */
export function fullError(what: string, limit: number, message: object, option = 'queueLimit'): QueueFullError {
  return new QueueFullError(
    `${what} is at its limit of ${limit}, so ${classNameOf(message)} was refused: send less, or raise ${option}.`,
  );
}

/** The bus was used after `dispose()`, or was disposed during the call. */
export class BusDisposedError extends Error {
  override readonly name = 'BusDisposedError';
}

/** One handler's failure. */
export interface Failure {
  readonly handler: string;
  readonly error: unknown;
}

/** One or more handlers of an awaited event or survey failed. `cause` is the first error. */
export class PublishError extends AggregateError {
  override readonly name = 'PublishError';
  declare readonly errors: unknown[];

  constructor(
    message: string,
    /** Every failure, in the order in which they happened. */
    readonly failures: readonly Failure[],
    /** From `collect`: the replies of the handlers that did not fail. */
    readonly replies?: readonly unknown[],
  ) {
    super(
      failures.map(({ error }) => error),
      message,
      { cause: failures[0]?.error },
    );
  }

  /** The first error that a handler threw itself, however many awaited sends it has passed through. */
  get rootCause(): unknown {
    return this.cause instanceof PublishError ? this.cause.rootCause : this.cause;
  }
}
