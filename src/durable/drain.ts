import { backoff } from '../async/backoff.js';
import { sleep } from '../async/deadline.js';
import type { AwaitOptions } from '../index.js';
import { bounded } from './bounded.js';
import type { Parts } from './parts.js';

/** Resolves when no row that this process could handle is on its way, due or running. */
export function drain(parts: Parts, options: AwaitOptions | undefined, checkOpen: () => void): Promise<void> {
  parts.supervisor.assign();
  return bounded('outbox.drain()', options, async (signal) => {
    for (let looks = 0; !signal.aborted; looks++) {
      checkOpen();
      if (await isDrained(parts)) return;
      parts.worker?.pollWithin(0);
      await sleep(backoff({ firstMs: 2, factor: 2, maxMs: 50 }, looks), signal);
    }
  });
}

async function isDrained({ database, supervisor, writer, sends, delayed }: Parts): Promise<boolean> {
  supervisor.refresh();
  const sent = writer.total;
  if (sends.storing.size || delayed.pending.size) return false;
  const { interests } = supervisor;
  try {
    const isBusy = await database.run((queries) => queries.isBusy(interests), 'read');
    // A handler may have sent an event, and finished, meanwhile.
    return !isBusy && writer.total === sent && supervisor.isRecorded;
  } catch (error) {
    if (database.isTransient(error)) return false;
    throw error;
  }
}
