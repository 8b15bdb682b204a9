export { Durable } from './decorator.js';
export type { DurableOptions, EventOf } from './definition.js';
export { openOutbox } from './open.js';
export { type PostgresOptions, type PostgresPool, postgresStore } from './postgres/store.js';
export type { SqliteDatabase } from './sqlite/queries.js';
export { sqliteStore } from './sqlite/store.js';
export type { Executor } from './stores/contract.js';
export type { Store } from './stores/store.js';
export type { DeadLetter, DeadLetterFilter, HandlerStatus, Outbox, OutboxOptions } from './types.js';
