import { type Channel, type Command, type EventMessage, type MessageClass, type Survey } from './messages/kinds.js';
import type { AwaitOptions, BusOptions, FanOutOptions, HandleOptions, ListenOptions, Middleware, PublishOptions, SendOptions, StreamOptions, SubscribeOptions, SuspendOptions } from './messages/options.js';
import type { BusSnapshot, MessageStream, Subscription, SuspendHandle } from './messages/results.js';
import type { HandlerOf, NotCommand, NotInferred } from './subscriptions/decorator-types.js';
export type Sender = Pick<EventAggregator, "publish" | "publishAsync" | "enqueue" | "request" | "requestSync" | "collect">;
export declare class EventAggregator {
    constructor(options?: BusOptions);
    publish(event: EventMessage, options?: PublishOptions): void;
    publishAsync(event: EventMessage, options?: PublishOptions & AwaitOptions & FanOutOptions): Promise<void>;
    enqueue(event: EventMessage, options?: PublishOptions & {
        priority?: number;
    }): void;
    request<R>(command: Command<R>, options?: SendOptions & AwaitOptions): Promise<R>;
    requestSync<R>(command: Command<R>, options?: SendOptions): R;
    collect<R>(survey: Survey<R>, options?: SendOptions & AwaitOptions & FanOutOptions & {
        until?(reply: R): boolean;
    }): Promise<R[]>;
    subscribe<T extends object>(type: MessageClass<T> & NotCommand<T>, handler: HandlerOf<T>, options?: SubscribeOptions<NotInferred<T>> & {
        owner?: object;
    }): Subscription;
    handle<T extends Command<unknown>>(type: MessageClass<T>, handler: HandlerOf<T>, options?: HandleOptions & {
        owner?: object;
    }): Subscription;
    register(owner: object, options?: {
        keepAlive?: boolean;
        signal?: AbortSignal;
    }): Subscription;
    unregister(owner: object, type?: MessageClass): void;
    isRegistered(owner: object, type?: MessageClass): boolean;
    hasSubscribers(type: MessageClass, options?: {
        channel?: Channel;
        except?: object;
    }): boolean;
    waitFor<T extends object>(type: MessageClass<T> & NotCommand<T>, options?: ListenOptions<NotInferred<T>> & AwaitOptions): Promise<T>;
    stream<T extends object>(type: MessageClass<T> & NotCommand<T>, options?: StreamOptions<NotInferred<T>>): MessageStream<T>;
    whileSubscribed(type: MessageClass, start: () => () => void): Subscription;
    retained<T extends object>(type: MessageClass<T>, options?: {
        channel?: Channel;
    }): T | undefined;
    clearRetained(type?: MessageClass): void;
    suspend(options?: SuspendOptions): SuspendHandle;
    use(middleware: Middleware): Subscription;
    drain(options?: AwaitOptions): Promise<void>;
    inspect(): BusSnapshot;
    dispose(): void;
}
