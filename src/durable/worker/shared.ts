import type { Outages } from '../../async/outages.js';
import type { SuspectGate } from '../../async/suspect-gate.js';
import type { Database } from '../stores/contract.js';
import type { DrainPause } from './drain-pause.js';
import type { Leases } from './leases.js';
import type { Turns } from './turns.js';

/** What the consumers of one outbox share. */
export interface Shared {
  readonly database: Database<unknown>;
  readonly faults: Outages;
  readonly leases: Leases;
  readonly gate: SuspectGate;
  readonly pause: DrainPause;
  readonly turns: Turns;
  /** Aborts when the outbox no longer waits for calls that it has given up on. */
  readonly closed: AbortSignal;
  canWork(): boolean;
  pollWithin(ms: number): void;
}
