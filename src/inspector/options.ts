import { flag, type Rules } from '../internal/checks.js';
import { isObject } from '../internal/values.js';
import type { Backlog, DeadLetter } from './model.js';

/** What the inspector reads of an outbox. The result of `openOutbox` is one. */
export interface InspectedOutbox {
  status(): Promise<readonly Backlog[]>;
  deadLetters(filter?: { newestFirst?: boolean }): AsyncIterable<DeadLetter>;
  health?(): { readonly problems: readonly string[] };
}

/** The options of `mountInspector` and `serveInspector`. */
export interface InspectorOptions {
  /** How many sends are kept. The default is 10,000. */
  limit?: number;
  /** Shows the fields of messages and errors, metadata, replies, and dead letters' payloads. They may hold secrets, so it is off by default. */
  payloads?: boolean;
  /** The outbox whose backlog and dead letters are shown. */
  outbox?: InspectedOutbox;
}

export const DEFAULT_LIMIT = 10_000;

/** @internal */
export const INSPECTOR_RULES: Rules = {
  limit: [(value) => Number.isInteger(value) && (value as number) >= 1, 'a whole number from 1'],
  payloads: flag,
  outbox: [
    (value) => isObject(value) && 'status' in value && 'deadLetters' in value,
    'an outbox: the awaited result of openOutbox()',
  ],
};
