import 'reflect-metadata';
import { type Command, type MessageClass } from '../messages/kinds.js';
import type { HandleOptions, SubscribeOptions } from '../messages/options.js';
import type { HandlerDecorator, InferredHandleDecorator, InferredSubscribeDecorator, NotCommand, NotInferred } from './decorator-types.js';
export declare function Subscribe<T extends object>(type: MessageClass<T> & NotCommand<T>, options?: SubscribeOptions<NotInferred<T>>): HandlerDecorator<T>;
export declare function Subscribe(options?: SubscribeOptions & {
    prototype?: never;
}): InferredSubscribeDecorator;
export declare function Handle<T extends Command<unknown>>(type: MessageClass<T>, options?: HandleOptions): HandlerDecorator<T>;
export declare function Handle(options?: HandleOptions & {
    prototype?: never;
}): InferredHandleDecorator;
