import { InFlight } from '../async/in-flight.js';
import type { EventAggregator, MessageContext, ScheduledCall } from '../index.js';
import { commits, Crossings } from '../internal/crossings.js';
import { report } from '../internal/reports.js';
import { LINK } from '../wire/link-owner.js';
import type { Packet } from '../wire/transport.js';

/** Lets a link's events cross: at once, or when their unit of work has succeeded. */
export class Departures {
  /** The events that wait for a commit. */
  readonly held = new InFlight();
  private isClosed = false;

  constructor(
    private readonly bus: EventAggregator,
    private readonly publish: (packet: Packet) => void | Promise<void>,
  ) {}

  /** Settles when the transport has taken the event, unless a unit of work holds it. */
  send(packet: Packet, message: object, context: MessageContext): void | Promise<void> {
    const crossings = Crossings.here();
    let state = 'offered' as 'offered' | 'held' | 'sent' | 'dropped';
    const decide = (verdict: 'sent' | 'dropped'): void => {
      const wasHeld = state === 'held';
      if (state === 'offered' || wasHeld) state = verdict;
      if (!wasHeld) return;
      crossings?.held.delete(call);
      if (verdict === 'sent') void this.crossUnawaited(packet, call, crossings);
      this.held.leave();
    };
    const call: ScheduledCall = { message, context, run: () => decide('sent'), skip: () => decide('dropped') };

    // Outside a unit, this decides before it returns.
    if (commits.after) commits.after(call);
    else call.run();
    if (state === 'sent') return this.cross(packet, crossings);
    if (state === 'dropped') return;
    state = 'held';
    this.held.enter();
    crossings?.held.add(call);
  }

  /** An event that is still held fails when its unit succeeds. */
  close(): void {
    this.isClosed = true;
  }

  private cross(packet: Packet, crossings: Crossings | undefined): void | Promise<void> {
    const publish = (): void | Promise<void> => {
      if (!this.isClosed) return this.publish(packet);
      throw new Error(
        `'${packet.name}' was not sent, since its link closed before its unit of work had ended: close the link later.`,
      );
    };
    return crossings ? crossings.watch(publish) : publish();
  }

  private async crossUnawaited(packet: Packet, call: ScheduledCall, crossings: Crossings | undefined): Promise<void> {
    try {
      await this.cross(packet, crossings);
    } catch (error) {
      report(this.bus, call.message, LINK, error, call.context);
    }
  }
}
