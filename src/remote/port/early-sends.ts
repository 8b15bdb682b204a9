// A `Worker`, or a port that the application listens on too, drops what comes before the link's own listener.
import { QueueFullError } from '../../index.js';
import { sizeOf } from '../wire/bytes.js';
import type { Frame, Send } from './frames.js';

const MAX_FRAMES = 100_000;
const MAX_SIZE = 64 * 1024 * 1024;

/**
 * What a link sends before the other end has answered. Each is posted at once, since the sender may go on to block its
 * thread or to exit. It is also kept, to be posted again when the other end is known to listen.
 */
export class EarlySends {
  private readonly frames: Send[] = [];
  private posted = 0;
  private size = 0;

  constructor(
    private readonly from: string,
    private readonly post: (frame: Frame) => void,
  ) {}

  get events(): number {
    return this.frames.filter(({ kind }) => kind === 'event').length;
  }

  add(frame: Send): void {
    if (frame.kind === 'cancel') {
      // An end that bridges later must not run a command that nobody waits for.
      const at = this.frames.findLastIndex((kept) => kept.kind === 'command' && kept.ticket === frame.ticket);
      if (at >= 0) this.frames[at] = { ...frame, from: this.from, early: at + 1 };
    } else {
      const size = this.size + frame.payload.length + sizeOf(frame.attachments);
      if (this.frames.length >= MAX_FRAMES || (size > MAX_SIZE && this.frames.length)) {
        throw new QueueFullError(
          `${MAX_FRAMES} messages or 64 MiB wait for the other end of the port to bridge, so '${frame.name}' was refused: call bridge() there.`,
        );
      }
      this.size = size;
    }
    const isNext = this.posted === this.frames.length;
    const numbered = { ...frame, from: this.from, early: this.frames.length + 1 };
    // Whether the other end takes attachments is not yet known, so such a frame waits, and all behind it.
    if (isNext && (frame.kind === 'cancel' || !frame.attachments)) {
      this.post(numbered);
      this.posted++;
    }
    this.frames.push(numbered);
  }

  /** Posts again what may have been missed, and then what has waited. */
  flush(): void {
    this.frames.forEach((frame, at) =>
      this.post(at < this.posted ? { eventAggregator: 1, kind: 'repeat', frame } : frame),
    );
  }
}

/** Takes each early frame once and in order. A gap means that the start was missed, and that all will come again. */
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
    if (early !== (from === this.from ? this.taken : 0) + 1) return false;
    [this.from, this.taken] = [from, early];
    return true;
  }
}
