// A `Worker`, or a port that the application listens on too, drops what comes before the link's own listener.
import { QueueFullError } from '../../index.js';
import { sizeOf } from '../../wire/bytes.js';
import type { Frame, Send } from './frames.js';

const MAX_FRAMES = 100_000;
const MAX_KEPT = 64 * 1024 * 1024;

const repeat = (frame: Send): Frame => ({ eventAggregator: 1, kind: 'repeat', frame });

/**
 * What a link sends before the other end has answered. Each is posted at once, since the sender may go on to block its
 * thread or to exit. It is also kept, to be posted again when the other end is known to listen. Past `MAX_KEPT` it is only
 * posted: a busy worker has not read the answer, though the other end has long been there.
 */
export class EarlySends {
  events = 0;
  private readonly kept: Send[] = [];
  private count = 0;
  /** How many of them version 0.1 could read. It ignores a `repeat`, and does not take attachments. */
  private plain = 0;
  private size = 0;

  constructor(
    private readonly from: string,
    private readonly post: (frame: Frame) => void,
  ) {}

  add(frame: Send): void {
    const { kept, from } = this;
    if (frame.kind === 'cancel') {
      // An end that bridges later must not run a command that nobody waits for.
      const at = kept.findLastIndex((each) => each.kind === 'command' && each.ticket === frame.ticket);
      if (at >= 0) kept[at] = { ...frame, from, early: at + 1 };
    } else if (this.count >= MAX_FRAMES) {
      throw new QueueFullError(
        `${MAX_FRAMES} messages wait for the other end of the port to answer, so '${frame.name}' was refused: call bridge() there.`,
      );
    } else this.size += frame.payload.length + sizeOf(frame.attachments);

    const isPlain = this.plain === this.count && (frame.kind === 'cancel' || !frame.attachments);
    const numbered = { ...frame, from, early: this.count + 1 };
    this.post(isPlain ? numbered : repeat(numbered));
    this.count++;
    if (isPlain) this.plain++;
    if (frame.kind === 'event') this.events++;
    if (this.size <= MAX_KEPT || !kept.length) kept.push(numbered);
  }

  /** Posts again what may have been missed. Gives how many an end of version 0.1 has surely not got. */
  flush(): number {
    const { kept, from, count, plain } = this;
    kept.forEach((frame, at) => this.post(at < plain ? repeat(frame) : frame));
    if (count > kept.length) this.post({ eventAggregator: 1, kind: 'sent', from, count });
    return count - Math.max(plain, kept.length);
  }
}

/** Takes each early frame once and in order. A gap means that the start was missed, and that it will come again. */
export class EarlyArrivals {
  constructor(
    private from?: string,
    private taken = 0,
  ) {}

  /** For the link that follows this one on its port, which may find the repeats unread. */
  copy(): EarlyArrivals {
    return new EarlyArrivals(this.from, this.taken);
  }

  accepts({ from, early }: Send): boolean {
    if (early === undefined) return true;
    if (early !== this.takenFrom(from) + 1) return false;
    [this.from, this.taken] = [from, early];
    return true;
  }

  takenFrom(from: string | undefined): number {
    return from === this.from ? this.taken : 0;
  }
}
