export interface SchemaIssue {
    readonly message: string;
    readonly path?: readonly (PropertyKey | {
        readonly key: PropertyKey;
    })[] | undefined;
}
export type SchemaResult = {
    readonly value: unknown;
    readonly issues?: undefined;
} | {
    readonly issues: readonly SchemaIssue[];
};
export interface StandardSchemaV1 {
    readonly "~standard": {
        readonly version: 1;
        readonly validate: (value: unknown) => SchemaResult | Promise<SchemaResult>;
    };
}
