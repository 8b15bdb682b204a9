export declare class NoHandlerError extends Error {
    readonly name = "NoHandlerError";
}
export declare class DuplicateHandlerError extends Error {
    readonly name = "DuplicateHandlerError";
}
export declare class TimeoutError extends Error {
    readonly name = "TimeoutError";
}
export declare class CascadeError extends Error {
    readonly name = "CascadeError";
}
export declare class QueueFullError extends Error {
    readonly name = "QueueFullError";
}
export declare class BusDisposedError extends Error {
    readonly name = "BusDisposedError";
}
export interface Failure {
    readonly handler: string;
    readonly error: unknown;
}
export declare class PublishError extends AggregateError {
    readonly failures: readonly Failure[];
    readonly replies?: readonly unknown[] | undefined;
    readonly name = "PublishError";
    readonly errors: unknown[];
    constructor(message: string, failures: readonly Failure[], replies?: readonly unknown[] | undefined);
}
