import type { NatsConnection } from '@nats-io/transport-node';
import type { Transport } from '../remote/index.js';
import { type NatsOptions } from './core.js';
import { type DeadLetter } from './dead-letters.js';
export interface JetStreamOptions extends NatsOptions {
    service: string;
    stream?: string;
    maxAgeMs?: number;
    from?: "now" | "start";
    maxAttempts?: number;
    backoffMs?: number;
    concurrency?: number;
}
export interface JetStreamTransport extends Transport {
    deadLetters(): AsyncIterable<DeadLetter>;
    replayDeadLetters(): Promise<number>;
}
export declare function jetStreamTransport(connection: NatsConnection, options: JetStreamOptions): JetStreamTransport;
