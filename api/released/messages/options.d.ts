import type { Channel, MessageClass } from './kinds.js';
export interface MessageContext {
    readonly id: string | undefined;
    readonly channel: Channel | undefined;
    readonly metadata: Readonly<Record<string, string>>;
    readonly signal: AbortSignal;
    stopPropagation(this: void): void;
}
export interface SendOptions {
    channel?: Channel;
    metadata?: Record<string, string>;
    id?: string;
}
export interface PublishOptions extends SendOptions {
    retain?: boolean;
    required?: boolean;
    broadcast?: boolean;
}
export interface AwaitOptions {
    timeoutMs?: number;
    signal?: AbortSignal;
}
export interface FanOutOptions {
    concurrency?: number;
    stopOnError?: boolean;
    handlerTimeoutMs?: number;
}
export interface HandleOptions {
    channel?: Channel;
    signal?: AbortSignal;
    keepAlive?: boolean;
    fallback?: boolean;
    concurrency?: number;
    timeoutMs?: number;
    name?: string;
}
export interface ScheduledCall<T = object> {
    readonly message: T;
    readonly context: MessageContext;
    readonly run: () => void;
    readonly skip: () => void;
}
export interface SubscribeOptions<T = object> extends HandleOptions {
    priority?: number;
    once?: boolean;
    replay?: boolean;
    evictAfter?: number;
    filter?(message: T, context: MessageContext): boolean;
    schedule?(call: ScheduledCall<T>): void;
}
export interface ListenOptions<T = object> extends Pick<SubscribeOptions<T>, "channel" | "filter" | "replay"> {
    signal?: AbortSignal;
}
export interface StreamOptions<T = object> extends ListenOptions<T> {
    limit?: number;
    overflow?: "error" | "drop-oldest";
}
export interface SuspendOptions {
    only?: readonly MessageClass[];
    drop?: boolean;
}
export interface BusOptions {
    maxDepth?: number;
    queueLimit?: number;
    disposeTimeoutMs?: number;
    slowMs?: number;
    leakThreshold?: number;
}
export type Verb = "publish" | "publishAsync" | "enqueue" | "request" | "requestSync" | "collect";
export interface Middleware {
    send?(send: {
        readonly verb: Verb;
        readonly message: object;
        readonly channel: Channel | undefined;
        metadata: Record<string, string>;
    }, next: () => unknown): unknown;
    deliver?(delivery: {
        readonly verb: Verb;
        readonly message: object;
        readonly handler: string;
        readonly context: MessageContext;
    }, next: () => unknown): unknown;
}
