import type { Send } from './model.js';

/** The last `limit` sends. Each has the version of its last change, so a reader needs no state here. */
export class History {
  version = 0;
  private added = 0;
  private readonly ring: Send[] = [];
  private readonly byMessageId = new Map<string, Send>();

  constructor(readonly limit: number) {}

  /** The position of the oldest send that is kept. */
  get oldest(): number {
    return Math.max(0, this.added - this.limit);
  }

  add(send: Send): void {
    send.position = this.added++;
    const slot = send.position % this.limit;
    const forgotten = this.ring[slot] as Send | undefined;
    if (forgotten?.messageId !== undefined && this.find(forgotten.messageId) === forgotten) {
      this.byMessageId.delete(forgotten.messageId);
    }
    this.ring[slot] = send;
    if (send.messageId !== undefined) this.byMessageId.set(send.messageId, send);
    this.touch(send);
  }

  touch(send: Send): void {
    send.version = ++this.version;
  }

  /** Gives a send its message's id, by which it can be found while it is kept. */
  identify(send: Send, messageId: string): void {
    if (send.messageId !== undefined && this.find(send.messageId) === send) this.byMessageId.delete(send.messageId);
    send.messageId = messageId;
    if (send.position >= this.oldest) this.byMessageId.set(messageId, send);
    this.touch(send);
  }

  find(messageId: string | undefined): Send | undefined {
    return messageId === undefined ? undefined : this.byMessageId.get(messageId);
  }

  /** The oldest first. It holds only a position, so a slow reader keeps no forgotten send alive. */
  *changedSince(version: number): Generator<Send> {
    const end = this.added;
    for (let at = this.oldest; at < end; at = Math.max(at + 1, this.oldest)) {
      const send = this.ring[at % this.limit];
      if (send.version > version) yield send;
    }
  }
}
