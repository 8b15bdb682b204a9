import { type Transport } from '../remote/index.js';
export type TransportPair = readonly [
    left: Transport,
    right: Transport,
    cleanUp?: () => unknown
];
export interface Scenario {
    readonly name: string;
    readonly run: () => Promise<void>;
}
export declare function transportConformance(makePair: () => TransportPair | Promise<TransportPair>): Scenario[];
