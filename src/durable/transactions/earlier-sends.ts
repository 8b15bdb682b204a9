import { settlesWithin } from '../../async/deadline.js';
import { tick } from '../../internal/unit-of-work.js';
import type { NewRow } from '../stores/contract.js';

/** How long a transaction waits for a writer that stores nothing, as in an outage. */
const PATIENCE_MS = 2000;

const keyOf = ({ queue, key }: NewRow): string => `${queue}\n${key}`;

/**
 * The keyed events that were sent outside a transaction, and are not stored yet. A transaction that begins later must
 * not overtake them. It cannot tell which of them its own flow sent, so it waits for all.
 */
export class EarlierSends {
  private readonly sends = new Set<{ rows: readonly NewRow[]; stored: Promise<unknown>; order: number }>();

  get isEmpty(): boolean {
    return !this.sends.size;
  }

  add(rows: readonly NewRow[], stored: Promise<unknown>): void {
    if (rows.every(({ key }) => key === null)) return;
    const send = { rows, stored, order: tick() };
    const remove = (): void => void this.sends.delete(send);
    this.sends.add(send);
    stored.then(remove, remove);
  }

  /** Waits for those that are here now. If they are stuck, it gives a check that refuses rows of their keys. */
  async wait(): Promise<((rows: readonly NewRow[]) => void) | undefined> {
    const now = tick();
    for (const { stored, order } of this.sends) {
      if (order > now) break;
      if (!(await settlesWithin(stored, PATIENCE_MS))) return this.checkAgainst(now);
    }
    return undefined;
  }

  private checkAgainst(before: number): (rows: readonly NewRow[]) => void {
    let keys: Set<string> | undefined;
    return (rows) => {
      keys ??= new Set([...this.sends].flatMap((send) => (send.order < before ? send.rows.map(keyOf) : [])));
      const row = rows.find((each) => each.key !== null && keys!.has(keyOf(each)));
      if (!row) return;
      throw new Error(
        `An earlier event with the key '${row.key}' still awaits the database, and this transaction would overtake it: try again.`,
      );
    };
  }
}
