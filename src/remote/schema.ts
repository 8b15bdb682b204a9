import { showPath } from './wire/notes.js';

/** What a schema says of one fault in its input. */
export interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** A schema's verdict: its output, or the faults that it found. */
export type SchemaResult =
  { readonly value: unknown; readonly issues?: undefined } | { readonly issues: readonly SchemaIssue[] };

/** The part of Standard Schema 1 that a link uses. Zod, Valibot and ArkType schemas fit it. */
export interface StandardSchemaV1 {
  readonly '~standard': {
    readonly version: 1;
    readonly validate: (value: unknown) => SchemaResult | Promise<SchemaResult>;
  };
}

/** Names the first few faults, each by its path in the class. All of them are its `cause`. */
export function schemaError(className: string, issues: readonly SchemaIssue[]): TypeError {
  const faults = issues.slice(0, 5).map(({ message, path = [] }) => {
    const keys = path
      .map((part) => (typeof part === 'object' ? part.key : part))
      .map((key) => (typeof key === 'number' ? key : String(key)));
    return `${showPath(className, keys)}: ${message}`;
  });
  return new TypeError(`The data fails its schema. ${faults.join('; ')}`, { cause: issues });
}
