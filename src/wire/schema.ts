import type { SchemaIssue } from '../index.js';
import { showPath } from './notes.js';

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
