import type { Transport } from '../../remote/index.js';
import type { NatsOptions } from '../core.js';

/** An event that a service gave up on. */
export interface DeadLetter {
  /** The name that it was sent as. */
  readonly type: string;
  /** What arrived, as text: normally a CloudEvent. */
  readonly payload: string;
  /** Why its last attempt failed, or why it was refused. */
  readonly error: string;
}

/** Options of {@link jetStreamTransport}. */
export interface JetStreamOptions extends NatsOptions {
  /** Names the durable consumers. Replicas share it, and a service that comes back under it gets what it missed. */
  service: string;
  /** The stream of the events. The default is the prefix in capitals, with `_` for each dot. */
  stream?: string;
  /** How long a stream that this creates keeps events. The default is 7 days, and `Infinity` is for ever. */
  maxAgeMs?: number;
  /** Where a service starts the first time that it receives a class. The default is `'now'`. */
  from?: 'now' | 'start';
  /** How many failures make a dead letter. The default is 5. */
  maxAttempts?: number;
  /** The wait after the first failure, give or take a quarter. Each later one is four times longer, up to a day. The default is 1,000. */
  backoffMs?: number;
  /** How many events of one class this replica handles at a time. The default is 64. At 1 their order is kept. */
  concurrency?: number;
  /**
   * How many milliseconds an event waits for a subscriber before it is a dead letter. The default is a minute. With
   * `'wait'` it waits for ever, with `'dead-letter'` not at all, and with `'skip'` it is dropped.
   */
  unheard?: number | 'wait' | 'skip' | 'dead-letter';
  /** On how many servers of a cluster the streams that this creates are kept. The default is 1. */
  replicas?: number;
  /** The JetStream domain, to reach a hub's streams from a leaf node. */
  domain?: string;
}

/** A transport that stores events, and those that a service gave up on. Its own two methods need no link. */
export interface JetStreamTransport extends Transport {
  /** This service's dead letters, oldest first. */
  deadLetters(): AsyncIterable<DeadLetter>;
  /** Offers each dead letter to this service again, with fresh attempts, and gives their number. */
  replayDeadLetters(): Promise<number>;
}
