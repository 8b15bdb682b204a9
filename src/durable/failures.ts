// What a durable handler can say of a failure, and how the application learns of a dead letter.
import { Message } from '../index.js';
import { refuse } from '../internal/checks.js';
import { MAX_MS } from './definition.js';

/**
 * Thrown by a durable handler to put its event off, as after a `Retry-After` header. It is no failure: nothing is
 * reported, and no attempt is used. The event keeps its key, and a `transactional` call rolls back.
 */
export class RetryLater extends Error {
  override readonly name = 'RetryLater';

  constructor(
    /** How long the event waits. */
    readonly delayMs: number,
  ) {
    if (typeof delayMs !== 'number' || !(delayMs >= 0 && delayMs <= MAX_MS))
      refuse('RetryLater', delayMs, `the milliseconds to wait, from 0 to ${MAX_MS}`);
    super(`The handler put its event off for ${delayMs} ms, which only a durable handler can do.`);
  }
}

/**
 * Published for each dead letter, in one replica. It is stored in the transaction that makes the letter, so a durable
 * handler of it can compensate without fail. The death of a `DeadLettered` publishes none.
 */
export class DeadLettered {
  constructor(
    /** The name of the handler that gave up. */
    readonly handler: string,
    /** The id of the dead event. */
    readonly id: string,
    /** The `@Message` name of its class. */
    readonly type: string,
    /** Its key, if the handler has one. */
    readonly key: string | undefined,
    /** The message of the last failure, and those of its causes, each on a new line. */
    readonly error: string,
    /** How many attempts failed. */
    readonly attempts: number,
  ) {}
}

/** @internal */
export const DEAD_LETTERED = 'outbox.dead-lettered';

Message(DEAD_LETTERED)(DeadLettered);
