export declare class RemoteError extends Error {
    readonly remoteName: string;
    readonly name = "RemoteError";
    constructor(message: string, remoteName: string);
}
export declare class RefusedInput {
    readonly source: string;
    readonly excerpt: string;
    constructor(source: string, excerpt: string);
}
