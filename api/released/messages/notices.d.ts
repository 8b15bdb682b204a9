import { type Channel, type MessageClass, Notice } from './kinds.js';
export declare class HandlerFailed extends Notice {
    readonly message: object;
    readonly handler: string;
    readonly error: unknown;
    constructor(message: object, handler: string, error: unknown);
}
export declare class Undelivered extends Notice {
    readonly message: object;
    readonly channel: Channel | undefined;
    readonly reason: "unheard" | "disposed";
    constructor(message: object, channel: Channel | undefined, reason: "unheard" | "disposed");
}
export declare class HandlerEvicted extends Notice {
    readonly handler: string;
    readonly error: unknown;
    constructor(handler: string, error: unknown);
}
export declare class HandlerSlow extends Notice {
    readonly message: object;
    readonly handler: string;
    readonly elapsedMs: number;
    constructor(message: object, handler: string, elapsedMs: number);
}
export declare class SubscriberCollected extends Notice {
    readonly handler: string;
    constructor(handler: string);
}
export declare class LeakSuspected extends Notice {
    readonly type: MessageClass;
    readonly count: number;
    readonly stack: string;
    constructor(type: MessageClass, count: number, stack: string);
}
