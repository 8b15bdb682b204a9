// Finds the send that a call or a notice belongs to.
import { classNameOf } from '../internal/values.js';
import type { Cause } from './causes.js';
import type { Entry, Headers, Journal } from './journal.js';
import type { Send } from './model.js';
import { RecentMap } from './recent-map.js';
import { createSlot } from './slot.js';

/** A send while its message is about. */
export interface Tracked extends Cause {
  /** Whether every middleware has passed it on. */
  passed: boolean;
  /** For a message that an outbox has read back: the call that it was read for. */
  entry?: Entry;
  /** Set where several sends could have stored that message. */
  isGuess?: boolean;
}

export class SendFinder {
  private tokens = 0;
  /** By what send middleware got. */
  readonly bySending = createSlot<Tracked>();
  /** A notice names a message, not a send. */
  private readonly byMessage: RecentMap<Tracked>;

  constructor(private readonly journal: Journal) {
    this.byMessage = new RecentMap(journal.history.limit);
  }

  track(message: object, send: Send): Tracked {
    const tracked = { send, token: this.byMessage.get(message)?.token ?? ++this.tokens, passed: false };
    this.byMessage.set(message, tracked);
    return tracked;
  }

  /** One object may be sent many times. The send that is running is then the one that is meant, and else the latest. */
  known(message: object, running: Cause | undefined): (Cause & Partial<Tracked>) | undefined {
    const latest = this.byMessage.get(message);
    return latest && running?.token === latest.token && running.send !== latest.send ? running : latest;
  }

  /** The send of a message that did not pass the middleware: one that an outbox stored, or an older one. */
  unseen(message: object, headers: Headers, handler?: string): Tracked {
    const known = this.byMessage.get(message);
    if (known) return known;
    const { journal } = this;
    const stored = this.storedAs(classNameOf(message), headers.id);
    if (stored.length === 1) return this.track(message, stored[0]);
    if (stored.length > 1) {
      return Object.assign(this.track(message, likeliest(stored, handler, headers.attempt)), { isGuess: true });
    }
    const send = journal.startSend('deliver', message, headers);
    journal.readHeaders(send, headers);
    journal.end(send, send, 'ok');
    return this.track(message, send);
  }

  private storedAs(name: string, id: string | undefined): Send[] {
    const namesakes = this.journal.history.find(id).filter((it) => it.name === name && it.storage !== 'withdrawn');
    const stored = namesakes.filter(({ storage }) => storage);
    return stored.length > 0 ? stored : namesakes;
  }
}

/** Rows are handled in the order of their sends: the first that this handler has yet to try, or to try again. */
function likeliest(sends: readonly Send[], handler: string | undefined, attempt = 1): Send {
  const isNext = ({ calls }: Send): boolean => {
    const last = calls.findLast(({ name }) => name === handler);
    return attempt > 1 ? last?.attempt === attempt - 1 && !!last.error : !last;
  };
  return sends.find(isNext) ?? sends.at(-1)!;
}
