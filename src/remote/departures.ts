import { InFlight } from '../async/in-flight.js';
import type { MessageContext, ScheduledCall } from '../index.js';
import { commits, Crossings } from '../internal/crossings.js';
import { report } from '../internal/reports.js';
import { LINK } from '../wire/link-owner.js';
import type { Packet } from '../wire/transport.js';
import type { LinkParts } from './link-parts.js';

/** Lets a link's events cross: at once, or when their unit of work has succeeded. */
export class Departures {
  /** The events that wait for a commit. */
  readonly held = new InFlight();
  private state: 'open' | 'closed' | 'deserted' = 'open';

  constructor(
    private readonly link: LinkParts,
    private readonly publish: (packet: Packet) => void | Promise<void>,
  ) {}

  /** Settles when the transport has taken the event, unless a unit of work holds it. */
  send(packet: Packet, message: object, context: MessageContext): void | Promise<void> {
    const crossings = Crossings.here();
    if (!commits.after) return this.cross(packet, crossings);
    let fate = 'offered' as 'offered' | 'held' | 'sent' | 'dropped';
    const decide = (verdict: 'sent' | 'dropped'): void => {
      const wasHeld = fate === 'held';
      if (fate === 'offered' || wasHeld) fate = verdict;
      if (!wasHeld) return;
      crossings?.held.delete(call);
      if (verdict === 'sent') void this.crossUnawaited(packet, call, crossings);
      this.held.leave();
    };
    const call: ScheduledCall = { message, context, run: () => decide('sent'), skip: () => decide('dropped') };

    // Outside a unit, this decides before it returns.
    commits.after(call);
    if (fate === 'sent') return this.cross(packet, crossings);
    if (fate === 'dropped') return;
    fate = 'held';
    this.held.enter();
    crossings?.held.add(call);
  }

  /** An event that is still held fails when its unit succeeds, unless it was for an untrusted peer that has gone. */
  close(isPeerGone: boolean): void {
    this.state = isPeerGone && !this.link.plan.trusted ? 'deserted' : 'closed';
  }

  private cross(packet: Packet, crossings: Crossings | undefined): void | Promise<void> {
    return crossings ? crossings.watch(() => this.publishIfOpen(packet)) : this.publishIfOpen(packet);
  }

  private publishIfOpen(packet: Packet): void | Promise<void> {
    if (this.state === 'open') return this.publish(packet);
    if (this.state === 'deserted') return;
    throw new Error(
      `'${packet.name}' was not sent, since its link closed before its unit of work had ended: close the link later.`,
    );
  }

  private async crossUnawaited(packet: Packet, call: ScheduledCall, crossings: Crossings | undefined): Promise<void> {
    try {
      await this.cross(packet, crossings);
    } catch (error) {
      report(this.link.bus, call.message, LINK, error, call.context);
    }
  }
}
