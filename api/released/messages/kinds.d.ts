// eslint-disable-next-line @typescript-eslint/no-unsafe-function-type -- a construct signature would refuse abstract classes
export type MessageClass<T = object> = Function & {
    prototype: T;
};
export type Channel = string | number | symbol;
export declare const ANY_CHANNEL: symbol;
declare const kind: unique symbol;
declare const reply: unique symbol;
export declare abstract class Command<R = void> {
    readonly [kind]: "command";
    readonly [reply]: R;
}
export declare abstract class Survey<R> {
    readonly [kind]: "survey";
    readonly [reply]: R;
}
export type EventMessage = object & {
    readonly [kind]?: never;
    readonly [Symbol.hasInstance]?: never;
};
export type HandlerResult<T> = T extends Command<infer R> ? R | PromiseLike<R> : T extends Survey<infer R> ? R | undefined | void | PromiseLike<R | undefined | void> : unknown;
export declare abstract class Notice {
}
export {};
