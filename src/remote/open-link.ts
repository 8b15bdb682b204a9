import { settlesWithin } from '../async/deadline.js';
import { beforeDisposal, watchSubscriptions } from '../internal/scopes.js';
import { onAbort } from '../internal/values.js';
import { CLOSING_MS, HANG_MS } from '../wire/limits.js';
import { type Endpoint, withAttachments } from '../wire/transport.js';
import { sendAccepted } from './closing.js';
import { Inbound } from './inbound.js';
import type { LinkParts } from './link-parts.js';
import type { Orphan } from './linked-bus.js';
import { Outbound } from './outbound.js';

/** Opens the two halves of a link, and closes them in order. */
export class OpenLink implements Orphan {
  readonly closed: Promise<Error | undefined>;
  private settle!: (error: Error | undefined) => void;
  private readonly outbound: Outbound;
  private readonly inbound: Inbound;
  private endpoint: Endpoint | undefined;
  private stopping: Promise<void> | undefined;
  private closing: Promise<void> | undefined;
  /** Lets the closing go on without the arrivals that are still in their handlers. */
  private stopWaiting: (() => void) | undefined;
  /** How long to wait for the handlers of arrivals. */
  private patienceMs: number;
  private unwatchCommands: (() => void) | undefined;
  private unwatchContainer: (() => void) | undefined;
  private unwatchBus: (() => void) | undefined;

  constructor(private readonly parts: LinkParts) {
    this.closed = new Promise((resolve) => (this.settle = resolve));
    // What one stranger has sent must not hold up a shutdown.
    this.patienceMs = parts.plan.trusted || parts.transport.durable ? HANG_MS : CLOSING_MS;
    this.outbound = new Outbound(parts);
    this.inbound = new Inbound(parts, (error) => this.setGone(error));
  }

  async open(): Promise<void> {
    const { outbound, inbound } = this;
    const { bus, plan, transport, linked } = this.parts;
    for (const orphan of linked.orphans) orphan.makeWay([...plan.send.keys()].map(({ type }) => type));
    linked.size++;
    let endpoint: Endpoint;
    try {
      outbound.subscribe();
      // Opened a microtask later, so that a refused subscription opens nothing, and no send finds no endpoint.
      outbound.endpoint = Promise.resolve().then(
        // eslint-disable-next-line @typescript-eslint/unbound-method -- a key, never called
        () => withAttachments.get(transport.open)?.(inbound) ?? transport.open(inbound),
      );
      endpoint = this.endpoint = outbound.endpoint = await outbound.endpoint;
    } catch (error) {
      this.leaveBus();
      await outbound.close();
      throw error;
    }

    // Only for a transport that asks, or each new link of a server would be announced to all the others.
    if (endpoint.commandsChanged) this.unwatchCommands = watchSubscriptions(bus, () => endpoint.commandsChanged!());
    endpoint.commandsChanged?.();
    this.unwatchContainer = beforeDisposal(bus, () => this.stopForDisposal());
    this.unwatchBus = onAbort(bus.signal, () => this.closeUnasked());
    if (bus.signal.aborted) this.closeUnasked();
    else if (outbound.gone) this.setGone(outbound.gone);
  }

  async stopReceiving(timeoutMs = this.patienceMs): Promise<void> {
    if (await settlesWithin(this.stop(), timeoutMs)) return this.stop();
    // What is left has had its time, so `close` does not wait as long again.
    this.patienceMs = CLOSING_MS;
    this.reportLeft(timeoutMs, 'stopReceiving(), which waits no longer');
  }

  close(): Promise<void> {
    const closing = this.startClosing();
    void this.limitWait();
    return closing;
  }

  makeWay(wanted: readonly object[]): void {
    if ([...this.parts.plan.send.keys()].some(({ type }) => wanted.includes(type))) this.giveUp();
  }

  private stop(): Promise<void> {
    this.unwatchCommands?.();
    return (this.stopping ??= this.endpoint!.stopReceiving().finally(() => this.inbound.intake.arrivals.idle()));
  }

  private startClosing(): Promise<void> {
    const { parts, outbound, inbound } = this;
    return (this.closing ??= new Promise<void>((resolve, reject) => {
      this.stopWaiting = resolve;
      this.stop().then(resolve, reject);
    })
      .finally(async () => {
        this.stopWaiting = undefined;
        await sendAccepted(parts, outbound, (error) => inbound.fail(error));
        await outbound.close();
        this.leaveBus();
        await this.endpoint!.close();
      })
      .finally(() => this.settle(undefined)));
  }

  private async limitWait(): Promise<void> {
    const { patienceMs } = this;
    if (!this.stopWaiting || (await settlesWithin(this.stop(), patienceMs)) || !this.stopWaiting) return;
    this.stopWaiting();
    this.stopWaiting = undefined;
    this.inbound.isAbandoned = true;
    this.reportLeft(patienceMs, 'close(), and the link closes all the same');
  }

  private reportLeft(waitedMs: number, after: string): void {
    const { arrivals } = this.inbound.intake;
    const when = `${waitedMs / 1000} s after ${after}`;
    const text = arrivals.size
      ? `${arrivals.size} arrivals were still in their handlers (${arrivals.describe()}) ${when}: give the handlers a timeoutMs, or first await stopReceiving() with a longer one.`
      : `The transport had not stopped receiving ${when}: check its connection.`;
    this.inbound.fail(new Error(text));
  }

  /** A trusted link stays, so that sends fail and do not stay local in silence, until another takes over. */
  private setGone(error: Error | undefined): void {
    const { plan, linked } = this.parts;
    this.outbound.gone = error;
    if (!error) return void linked.orphans.delete(this);
    this.settle(error);
    if (!this.endpoint) return;
    if (!plan.trusted) this.giveUp();
    else if (this.unwatchBus) linked.orphans.add(this);
  }

  /** Ends the subscriptions at once, though an arrival's handler may run on. */
  private giveUp(): void {
    void this.outbound.close();
    this.closeUnasked();
  }

  /** A durable transport offers again what the disposal interrupts, so that need not wait for it. */
  private stopForDisposal(): Promise<void> | undefined {
    // Its error is given again by `close`.
    const stopped = this.stop().catch(() => {});
    return this.parts.transport.durable ? undefined : stopped;
  }

  private closeUnasked(): void {
    // A caller of `close` has been given its error.
    if (this.closing) return;
    // Once the peer has gone, its handlers hold up nobody until `close` is called.
    (this.outbound.gone ? this.startClosing() : this.close()).catch((error) => this.inbound.fail(error));
  }

  private leaveBus(): void {
    const { linked } = this.parts;
    linked.size--;
    linked.orphans.delete(this);
    this.unwatchContainer?.();
    this.unwatchBus?.();
    this.unwatchBus = undefined;
  }
}
