import { settlesWithin } from '../../async/deadline.js';
import { SILENCE_MS } from '../peer/limits.js';

const ANSWER_MS = SILENCE_MS / 2;

/** Counts the pings of one connection. A socket keeps order, so an answer shows that all before its ping was read. */
export class Pings {
  private sent = 0;
  private answered = 0;
  /** The last ping whose answer did not come in time. */
  private overdue = 0;
  private waiters: Map<number, (isAnswered: boolean) => void> | undefined;

  constructor(private readonly post: () => void) {}

  get expectsAnswer(): boolean {
    return this.answered < this.sent;
  }

  get isOverdue(): boolean {
    return this.answered < this.overdue;
  }

  send(): void {
    this.sent++;
    this.post();
  }

  /** Resolves when the other end has read the event that was just written. */
  async confirm(name: string): Promise<void> {
    const number = this.sent + 1;
    const answer = new Promise<boolean>((resolve) => (this.waiters ??= new Map()).set(number, resolve));
    this.send();
    const isInTime = await settlesWithin(answer, ANSWER_MS);
    this.waiters!.delete(number);
    if (isInTime && (await answer)) return;
    if (!isInTime) this.overdue = number;
    const why = isInTime ? 'the connection was lost' : `the other end gave no answer in ${ANSWER_MS / 1000} s`;
    throw new Error(`'${name}' was not confirmed, since ${why}. It will be sent again, and may arrive twice.`);
  }

  takeAnswer(): void {
    if (!this.expectsAnswer) return;
    this.answered++;
    this.waiters?.get(this.answered)?.(true);
  }

  /** The connection is lost, so no answer will come. */
  abandon(): void {
    this.answered = this.sent;
    this.waiters?.forEach((wake) => wake(false));
  }
}
