import { cut, NAME_LENGTH } from './describe.js';
import type { Send } from './model.js';

/** The last `limit` sends. Each has the version of its last change, so a reader needs no state here. */
export class History {
  version = 0;
  /** The position of the next send. */
  added = 0;
  private readonly ring: Send[] = [];
  /** A caller may give one id to many sends, such as an order's to each of its events. */
  private readonly byMessageId = new Map<string, Send[]>();

  constructor(readonly limit: number) {}

  /** The position of the oldest send that is kept. */
  get oldest(): number {
    return Math.max(0, this.added - this.limit);
  }

  add(send: Send): void {
    send.position = this.added++;
    const slot = send.position % this.limit;
    if (slot < this.ring.length) this.unlist(this.ring[slot]);
    this.ring[slot] = send;
    this.list(send);
    this.touch(send);
  }

  touch(send: Send): void {
    send.version = ++this.version;
  }

  /** A send that waited or ran for long may be forgotten by the time that it matters. It comes back as the newest. */
  revive(send: Send): void {
    if (send.position < this.oldest) this.add(send);
    else this.touch(send);
  }

  /** Gives a send its message's id, by which it can be found while it is kept. */
  identify(send: Send, messageId: string): void {
    if (messageId === send.messageId) return;
    this.unlist(send);
    send.messageId = cut(messageId, NAME_LENGTH);
    if (send.position >= this.oldest) this.list(send);
    this.touch(send);
  }

  /** The kept sends with this id, the oldest first. */
  find(messageId: string | undefined): readonly Send[] {
    if (messageId === undefined) return [];
    return this.byMessageId.get(messageId.length > NAME_LENGTH ? cut(messageId, NAME_LENGTH) : messageId) ?? [];
  }

  /** The send that a `causationId` names, unless several have that id. */
  causeNamed(causationId: string | undefined): Send | undefined {
    if (causationId === undefined) return undefined;
    const named = this.find(causationId);
    return named.length === 1 ? named[0] : undefined;
  }

  /** The oldest first. It holds only a position, so a slow reader keeps no forgotten send alive. */
  *changedSince(version: number): Generator<Send> {
    const end = this.added;
    for (let at = this.oldest; at < end; at = Math.max(at + 1, this.oldest)) {
      const send = this.ring[at % this.limit];
      if (send.version > version) yield send;
    }
  }

  private list(send: Send): void {
    if (send.messageId === undefined) return;
    const namesakes = this.byMessageId.get(send.messageId);
    if (namesakes) namesakes.push(send);
    else this.byMessageId.set(send.messageId, [send]);
  }

  private unlist(send: Send): void {
    if (send.messageId === undefined) return;
    const namesakes = this.byMessageId.get(send.messageId) ?? [];
    const at = namesakes.indexOf(send);
    if (at >= 0) namesakes.splice(at, 1);
    if (namesakes.length === 0) this.byMessageId.delete(send.messageId);
  }
}
