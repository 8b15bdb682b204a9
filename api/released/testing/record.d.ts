import { HandlerFailed, type EventAggregator, type MessageClass } from '../index.js';
export interface Recording {
    readonly all: readonly object[];
    readonly failures: readonly HandlerFailed[];
    of<T extends object>(this: void, type: MessageClass<T>): T[];
    clear(this: void): void;
    stop(this: void): void;
    [Symbol.dispose](): void;
}
export declare function record(bus: EventAggregator): Recording;
