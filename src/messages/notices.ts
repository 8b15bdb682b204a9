import { hide } from '../util/values.js';
import { type Channel, type MessageClass, Notice } from './kinds.js';

/** A handler failed, and no caller awaits it. With no subscriber to this, the failure goes to `console.error`. */
export class HandlerFailed extends Notice {
  /** These three are those of the send that failed, if it had them. */
  declare readonly id?: string;
  declare readonly channel?: Channel;
  declare readonly metadata?: Readonly<Record<string, string>>;
  /** Which attempt failed, from 1: under `retry`, JetStream or the outbox. */
  declare readonly attempt?: number;

  constructor(
    /** The message that was being handled. */
    readonly message: object,
    /** The handler's `name` option, else `Class.method`, else the function's name. */
    readonly handler: string,
    /** What was thrown. */
    readonly error: unknown,
    send?: Pick<HandlerFailed, 'id' | 'channel' | 'metadata' | 'attempt'>,
  ) {
    super();
    for (const key of ['id', 'channel', 'metadata', 'attempt'] as const) {
      const value = send?.[key];
      if (typeof value === 'object' ? Object.keys(value).length : value !== undefined) this[key] = value as never;
    }
  }
}

/** An event reached nobody. */
export class Undelivered extends Notice {
  constructor(
    readonly message: object,
    readonly channel: Channel | undefined,
    /** `'unheard'`: it had no subscriber. `'disposed'`: it was still waiting when the bus was disposed. */
    readonly reason: 'unheard' | 'disposed',
  ) {
    super();
  }
}

/** A subscription ended because its handler failed `evictAfter` times in a row. */
export class HandlerEvicted extends Notice {
  constructor(
    readonly handler: string,
    /** The last of those failures. */
    readonly error: unknown,
  ) {
    super();
  }
}

/** A handler took longer than the bus's `slowMs`. An async one is reported while it is still running. */
export class HandlerSlow extends Notice {
  /** The handler's whole time, once it has ended. */
  declare readonly totalMs?: Promise<number>;

  constructor(
    readonly message: object,
    readonly handler: string,
    /** How long it had taken when it was reported. */
    readonly elapsedMs: number,
    totalMs?: Promise<number>,
  ) {
    super();
    // Hidden, so that the notice stays plain data for a logger or a comparison.
    hide(this, 'totalMs', totalMs);
  }
}

/** An owner was garbage-collected while this handler of it was still subscribed. */
export class SubscriberCollected extends Notice {
  constructor(readonly handler: string) {
    super();
  }
}

/**
 * Weak subscribers of a class pile up where no collection can be forced, which is said once. Or the class has more subscribers than
 * the bus's `leakThreshold`, which is said again each time they double.
 */
export class LeakSuspected extends Notice {
  constructor(
    readonly type: MessageClass,
    readonly count: number,
    /** The stack from which most of them subscribed. For a pile-up, a text with the commonest handler and the cures. */
    readonly stack: string,
  ) {
    super();
  }
}
