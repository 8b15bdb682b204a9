export declare function assertCollected(create: () => object | PromiseLike<object>): Promise<void>;
