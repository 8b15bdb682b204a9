import type { Channel, EventAggregator, MessageClass } from '../index.js';
export interface Arrival {
    readonly message: object;
    readonly id: string;
    readonly channel: Channel | undefined;
    readonly metadata: Readonly<Record<string, string>>;
}
export interface BridgeOptions {
    send?: readonly (MessageClass | {
        readonly type: MessageClass;
        readonly local: false;
    })[];
    receive?: readonly MessageClass[];
    types?: readonly MessageClass[];
    around?(arrival: Arrival, deliver: (bus: EventAggregator) => Promise<unknown>): Promise<unknown>;
    requestTimeoutMs?: number;
}
