import type { EventAggregator } from '../index.js';
import { type BridgeOptions } from './plan.js';
import type { Transport } from './transport.js';
export interface Link {
    stopReceiving(this: void): Promise<void>;
    close(this: void): Promise<void>;
}
export declare function bridge(bus: EventAggregator, transport: Transport, options: BridgeOptions): Promise<Link>;
