import type { NatsConnection } from '@nats-io/transport-node';
import type { Transport } from '../remote/index.js';
export interface NatsOptions {
    service?: string;
    prefix?: string;
}
export declare function natsTransport(connection: NatsConnection, options?: NatsOptions): Transport;
