import type { DeadRow, HandlerRecord, NewRow, ProcessRecord, Suspicion } from '../stores/contract.js';

export interface EventRow extends NewRow {
  readonly seq: string;
  readonly slot: string | null;
  readonly storedAt: number;
  /** Null while it waits behind its key's head. While it is leased, the end of the lease. */
  readonly dueAt: number | null;
  readonly lease: string | null;
  readonly attempts: number;
  readonly suspicion: Suspicion;
  readonly error: string | null;
  readonly lacks: string | null;
}

export interface SeenRow {
  readonly queue: string;
  readonly digest: string;
  /** Null while its event waits. */
  readonly expiresAt: number | null;
}

/** An outbox's tables, each in the order of storing. An array is replaced and never changed, so a copy of this is a snapshot. */
export class MemoryTables {
  events: readonly EventRow[] = [];
  dead: readonly DeadRow[] = [];
  seen: readonly SeenRow[] = [];
  handlers: readonly HandlerRecord[] = [];
  processes: readonly (ProcessRecord & { readonly aliveUntil: number })[] = [];
  lastSeq = 0;
}
