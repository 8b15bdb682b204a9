import { AsyncResource } from 'node:async_hooks';
import { backoff } from '../async/backoff.js';

const clean = new AsyncResource('Outbox');

/** Starts the outbox's own work with nothing of the async context of whichever request set it off. */
export const detached = <T>(work: () => T): T => clean.runInAsyncScope(work);

/** How long the outbox's own work waits after a failure that so many came before. */
export const pauseAfter = (failures: number): number => backoff({ firstMs: 25, factor: 2, maxMs: 2000 }, failures);
