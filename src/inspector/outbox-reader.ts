// Reads an outbox for the page, and answers in time even when the database does not.
import { settlesWithin } from '../async/deadline.js';
import { cut, cutMiddle, PAYLOAD_LENGTH } from './describe.js';
import { ERROR_LENGTH, titleOf } from './errors.js';
import { formatTime } from './format.js';
import {
  type DeadLetter,
  MOST_LETTERS,
  type OutboxFigures,
  type OutboxQuery,
  type OutboxReport,
  type ShownLetter,
} from './model.js';
import type { InspectedOutbox } from './options.js';
import { wordsOf } from './search.js';

const PATIENCE_MS = 1500;
const SILENT_MS = 1000;
/** A search reads no further than this many letters. */
const SEARCHED = 20_000;

export class OutboxReader {
  /** Pages share it, so that a slow database gets no pile of queries. */
  private reading: Promise<void> | undefined = undefined;
  /** When the reading began, or last got something. */
  private heardAt = 0;
  private last: { figures: OutboxFigures; at: number } | undefined = undefined;
  private failure: string | undefined = undefined;

  constructor(
    private readonly outbox: InspectedOutbox,
    private readonly payloads: boolean,
  ) {}

  /** The last figures that were read, which may be old, or those of another query. */
  async report(query: OutboxQuery): Promise<OutboxReport> {
    await settlesWithin(this.refresh(query), PATIENCE_MS);
    const now = performance.now();
    const silentMs = this.reading ? now - this.heardAt : 0;
    return {
      figures: this.last?.figures,
      ageMs: now - (this.last?.at ?? now),
      trouble: silentMs >= SILENT_MS ? `Its database has not answered for ${formatTime(silentMs)}.` : this.failure,
      problems: this.outbox.health?.().problems ?? [],
    };
  }

  private async refresh(query: OutboxQuery): Promise<void> {
    // The reading that is under way may be for the search as it was a key ago.
    await this.reading;
    await (this.reading ??= this.read(query).finally(() => (this.reading = undefined)));
  }

  private async read(query: OutboxQuery): Promise<void> {
    try {
      this.heardAt = performance.now();
      const backlog = await this.outbox.status();
      const at = (this.heardAt = performance.now());
      this.last = { figures: { query, backlog, ...(await this.letters(query)) }, at };
      this.failure = undefined;
    } catch (error) {
      this.failure = `Check that it is open and its database is up. ${titleOf(error)}`;
    }
  }

  private async letters({
    search,
    count,
  }: OutboxQuery): Promise<Pick<OutboxFigures, 'deadLetters' | 'more' | 'searched'>> {
    const words = wordsOf(search);
    const deadLetters: ShownLetter[] = [];
    let read = 0;
    for await (const letter of this.outbox.deadLetters({ newestFirst: true })) {
      this.heardAt = performance.now();
      if (read++ === SEARCHED) return { deadLetters, more: false, searched: SEARCHED };
      const { handler, id, type, key, error, payload } = letter;
      const texts = [handler, id, type, error, ...(this.payloads ? [key, payload] : [])];
      if (!words.every((word) => texts.some((text) => word.test(text ?? '')))) continue;
      if (deadLetters.length >= Math.min(count, MOST_LETTERS)) return { deadLetters, more: true };
      deadLetters.push(this.show(letter));
    }
    return { deadLetters, more: false };
  }

  /** A key is made of the event's fields, so it is shown as they are. */
  private show({ handler, id, type, key, attempts, diedAt, error, payload }: DeadLetter): ShownLetter {
    const fields = this.payloads && { key, payload: payload && cut(payload, PAYLOAD_LENGTH) };
    return { handler, id, type, attempts, diedAt: diedAt?.getTime(), error: cutMiddle(error, ERROR_LENGTH), ...fields };
  }
}
