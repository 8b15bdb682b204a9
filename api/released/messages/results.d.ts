declare global {
    interface SymbolConstructor {
        readonly dispose: unique symbol;
    }
}
export interface Subscription {
    readonly active: boolean;
    unsubscribe(this: void): void;
    [Symbol.dispose](): void;
}
export interface SuspendHandle {
    resume(this: void): void;
    discard(this: void): void;
}
export interface MessageStream<T> extends AsyncIterable<T> {
    [Symbol.asyncIterator](): AsyncIterableIterator<T>;
}
export interface BusSnapshot {
    subscriptions: {
        message: string;
        handler: string;
        kind: "event" | "command" | "survey";
        channel: string | number | null;
        priority: number;
        weak: boolean;
    }[];
    running: {
        message: string;
        handler: string;
        elapsedMs: number;
    }[];
    queued: number;
    held: number;
}
