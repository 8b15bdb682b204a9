import type { Command, HandlerResult } from '../messages/kinds.js';
import type { MessageContext } from '../messages/options.js';
export type HandlerOf<T> = (message: T, context: MessageContext) => HandlerResult<T>;
export type NotInferred<T> = [
    T
][T extends unknown ? 0 : never];
export type NotCommand<T> = T extends Command<unknown> ? "A command has one handler: use @Handle or handle()." : unknown;
export interface HandlerDecorator<T> {
    <O extends object, K extends string | symbol>(target: O & (K extends keyof O ? Record<K, HandlerOf<T>> : unknown), key: K, descriptor?: undefined): void;
    (method: HandlerOf<T>, context: {
        readonly kind: "method";
    }): void;
    <F extends HandlerOf<T>>(value: undefined, context: {
        readonly kind: "field";
        readonly access: {
            get(object: never): F;
        };
    }): void;
    <F extends HandlerOf<T>>(target: object, key: string | symbol, descriptor: TypedPropertyDescriptor<F>): void;
}
export type InferredSubscribeDecorator = <F extends (message: never, context: MessageContext) => unknown>(target: object, key: string | symbol, descriptor: TypedPropertyDescriptor<F> & NotCommand<Parameters<F>[0]> & (ReturnType<F> extends HandlerResult<Parameters<F>[0]> ? unknown : "The reply has the wrong type.")) => void;
export type InferredHandleDecorator = <F extends (command: never, context: MessageContext) => unknown>(target: object, key: string | symbol, descriptor: TypedPropertyDescriptor<F> & (Parameters<F>[0] extends Command<unknown> ? unknown : "Only a command has a handler: use @Subscribe.") & (ReturnType<F> extends HandlerResult<Parameters<F>[0]> ? unknown : "The reply has the wrong type.")) => void;
