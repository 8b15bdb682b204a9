// A `Worker`, or a port that the application listens on too, drops what comes before the link's own listener.
import { QueueFullError } from '../../index.js';
import { contentSize, type Frame, type Send } from '../peer/frames.js';

const MAX_FRAMES = 100_000;
const MAX_KEPT = 64 * 1024 * 1024;

/**
 * What a link sends before the other end has answered. Each is posted at once, since the sender may go on to block its
 * thread or to exit. It is also kept, to be posted again when the other end is known to listen. Past `MAX_KEPT` it is only
 * posted: a busy worker has not read the answer, though the other end has long been there.
 */
export class EarlySends {
  events = 0;
  size = 0;
  private readonly kept: Send[] = [];
  private count = 0;

  constructor(private readonly from: string) {}

  /** Gives the frame to post. */
  add(frame: Send): Send {
    const { kept, from } = this;
    if (frame.kind === 'cancel') {
      // An end that bridges later must not run a command that nobody waits for.
      const at = kept.findLastIndex((each) => each.kind === 'command' && each.ticket === frame.ticket);
      if (at >= 0) kept[at] = { ...frame, from, early: at + 1 };
    } else if (this.count >= MAX_FRAMES) {
      throw new QueueFullError(
        `${MAX_FRAMES} messages wait for the other end of the port to answer, so '${frame.name}' was refused: call bridge() there.`,
      );
    }
    const numbered = { ...frame, from, early: ++this.count };
    if (frame.kind === 'event') this.events++;
    if ((this.size += contentSize(frame)) <= MAX_KEPT || !kept.length) kept.push(numbered);
    return numbered;
  }

  /** The frames to post once the other end has answered, since it may have missed them. */
  repeats(): Frame[] {
    const { kept, from, count } = this;
    return count > kept.length ? [...kept, { eventAggregator: 1, kind: 'sent', from, count }] : kept;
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
