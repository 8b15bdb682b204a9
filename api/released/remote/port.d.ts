import type { Transport } from './transport.js';
export interface Port {
    postMessage(message: unknown): void;
}
export declare function portTransport(port: Port): Transport;
