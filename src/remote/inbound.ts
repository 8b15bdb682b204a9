import { BusDisposedError, type EventAggregator, NoHandlerError, PublishError, Undelivered } from '../index.js';
import { show } from '../internal/checks.js';
import { Crossings } from '../internal/crossings.js';
import { notify, report } from '../internal/reports.js';
import { isClosing } from '../internal/scopes.js';
import { whenDropped } from '../internal/sends.js';
import type { Known } from '../wire/catalog.js';
import type { ReadEnvelope as Envelope } from '../wire/envelope.js';
import { messageOf } from '../wire/errors.js';
import { HANG_MS } from '../wire/limits.js';
import { LINK } from '../wire/link-owner.js';
import type { ArrivalDetails, Outcome, Receiver, Respond } from '../wire/transport.js';
import { ArrivedCommand } from './arrived-command.js';
import { inCleanContext } from './clean-context.js';
import { type Deliver, Intake, type Payload } from './intake.js';
import { isHandled } from './is-handled.js';
import type { LinkParts } from './link-parts.js';
import { inBackground } from './peer/limits.js';
import { Reconnected } from './reconnected.js';

/** How many pairs of a class and a channel are reported as unheard. After that it is once for each class. */
const MAX_UNHEARD = 1000;

const HANDLED: Outcome = { status: 'handled' };
const UNHEARD: Outcome = { status: 'unheard' };
const INTERRUPTED: Outcome = { status: 'unheard', interrupted: true };

/** The receiving half of a link. */
export class Inbound implements Receiver {
  readonly events: string[];
  readonly commands: string[];
  readonly sends: string[];
  readonly trusted: boolean;
  readonly assumesTrust: boolean;
  readonly maxBytes: number;
  readonly intake: Intake;
  /** Set once the link closes without waiting for its arrivals. */
  isAbandoned = false;
  private reportedUnheard: Set<string> | undefined;

  constructor(
    private readonly link: LinkParts,
    readonly setGone: (error: Error | undefined) => void,
  ) {
    const { plan } = link;
    const ofKind = (classes: Iterable<Known>, commands: boolean): Known[] =>
      [...classes].filter(({ isCommand }) => isCommand === commands);
    this.events = ofKind(plan.receive, false).flatMap(({ names }) => names);
    this.commands = ofKind(plan.receive, true).flatMap(({ names }) => names);
    this.sends = ofKind(plan.send.keys(), false).map(({ name }) => name);
    this.trusted = plan.trusted;
    this.assumesTrust = plan.assumesTrust;
    this.maxBytes = plan.maxBytes;
    this.intake = new Intake(link);
  }

  fail(error: unknown): void {
    inCleanContext(() => report(this.link.bus, this.link.transport, LINK, error));
  }

  reconnected(error: Error): void {
    inCleanContext(() => notify(this.link.bus, new Reconnected(error)));
  }

  serves(name: string): boolean {
    const { bus, plan } = this.link;
    const known = this.intake.listed(name, true);
    // `around` may bring the handler with it, in a scope.
    return !!known && (!!plan.around || isHandled(bus, known.type, plan.owner));
  }

  isUnheard(name: string, payload: Payload, details?: ArrivalDetails): boolean {
    const { intake, link } = this;
    const known = intake.listed(name, false);
    try {
      return !!known && !link.plan.around && !intake.isHeard(link.bus, known, intake.open(known, payload, details));
    } catch {
      // Handing it over reports why it is refused.
      return false;
    }
  }

  event(name: string, payload: Payload, details?: ArrivalDetails): Promise<Outcome> {
    const known = this.intake.listed(name, false);
    return known ? inCleanContext(() => this.takeEvent(known, payload, details)) : Promise.resolve(UNHEARD);
  }

  command(name: string, payload: Payload, respond: Respond, details?: ArrivalDetails): void {
    const { arrivals } = this.intake;
    arrivals.enter(name);
    inCleanContext(() => new ArrivedCommand(this.intake, name, details).answer(payload, respond)).then(
      () => arrivals.leave(name),
      (error) => (this.fail(error), arrivals.leave(name)),
    );
  }

  private async takeEvent(known: Known, payload: Payload, details?: ArrivalDetails): Promise<Outcome> {
    const { intake, link } = this;
    const { durable, service } = link.transport;
    if (durable && this.isAbandoned) return INTERRUPTED;
    intake.arrivals.enter(known.name);
    let hangTimer: ReturnType<typeof setTimeout> | undefined;
    try {
      let envelope, message;
      try {
        if (!durable) intake.checkRoom();
        envelope = intake.open(known, payload, details);
        if (link.linked.hasHad(envelope, service)) return HANDLED;
        // A durable transport repeats an event on purpose, and a stranger could claim the id of another's event.
        if (!durable && this.trusted && link.linked.isSecondCopy(envelope, link.linkNumber)) return HANDLED;
        const unpacked = intake.unpack(known, intake.screen(envelope));
        message = (unpacked instanceof Promise ? await unpacked : unpacked).value;
      } catch (error) {
        intake.refuse(`events.${known.name}`, payload, error);
        details?.onRefused?.();
        return { status: 'refused', error: messageOf(error) };
      }

      if (durable) hangTimer = inBackground(setTimeout(() => this.reportHang(known, message, envelope), HANG_MS));
      const { channel } = envelope;
      const options = intake.optionsOf(envelope, details);
      let outcome = HANDLED;
      const deliver: Deliver = (bus) => {
        outcome = intake.isHeard(bus, known, envelope) ? HANDLED : UNHEARD;
        if (durable) return this.publishDurably(bus, message, options, outcome, () => (outcome = INTERRUPTED));
        // The bus takes the link's sending half for a subscriber, and so would say nothing.
        const isSilent = outcome === UNHEARD && bus.hasSubscribers(known.type, { channel });
        const published = bus.publishAsync(message, options);
        return isSilent
          ? published.then(() => void notify(bus, new Undelivered(message, channel, 'unheard')))
          : published;
      };
      const crossings = durable ? Crossings.on(link.bus) : undefined;
      try {
        if (crossings) await crossings.during(() => intake.around(message, envelope, deliver));
        else await intake.around(message, envelope, deliver);
        if (crossings) await crossings.end();
      } catch (error) {
        if (durable && (outcome === INTERRUPTED || error instanceof BusDisposedError || isClosing(link.bus)))
          return INTERRUPTED;
        const failures = error instanceof PublishError ? error.failures : [{ handler: LINK, error }];
        for (const each of failures) report(link.bus, message, each.handler, each.error, envelope);
        return { status: 'failed', error: messageOf(error) };
      }
      // What its handlers have sent since the link closed stayed local.
      if (durable && this.isAbandoned) return INTERRUPTED;
      if (durable && outcome === UNHEARD) this.reportUnheard(known, message, envelope);
      return outcome;
    } finally {
      clearTimeout(hangTimer);
      intake.arrivals.leave(known.name);
    }
  }

  /** A closing bus skips handlers and says nothing, so it is asked before and after. */
  private async publishDurably(
    bus: EventAggregator,
    message: object,
    options: object,
    expected: Outcome,
    interrupt: () => void,
  ): Promise<void> {
    // A page may leave at any time, and a link that closes reports what it did not send.
    const onDropped = (handler: string): void => void (handler !== LINK && interrupt());
    // An event that will be offered again must not reach the subscribers of `Object` each time.
    const published =
      expected === HANDLED && !isClosing(bus) ? bus.publishAsync(message, whenDropped(options, onDropped)) : undefined;
    try {
      await published;
    } finally {
      if (isClosing(bus) || isClosing(this.link.bus)) interrupt();
    }
  }

  /** The transport keeps the event for this call, so no other replica gets it, and it takes up a place here. */
  private reportHang({ type }: Known, message: object, envelope: Envelope): void {
    const error = new Error(
      `${type.name} with the id ${JSON.stringify(envelope.id)} has been in its handlers for ${HANG_MS / 1000} s, and is neither acknowledged nor tried again until they end: give them a timeoutMs.`,
    );
    report(this.link.bus, message, LINK, error, envelope);
  }

  private reportUnheard({ type, name }: Known, message: object, envelope: Envelope): void {
    const { channel } = envelope;
    const reported = (this.reportedUnheard ??= new Set());
    const key = reported.size < MAX_UNHEARD ? JSON.stringify([name, channel]) : name;
    if (reported.has(key) || reported.has(JSON.stringify([name, channel]))) return;
    reported.add(key);
    const where = channel === undefined ? 'without a channel' : `on the channel ${show(channel)}`;
    const error = new NoHandlerError(
      `${type.name} arrived ${where}, and has no subscriber: subscribe to it, or take it out of \`receive\`. The transport's \`unheard\` option says whether such events wait.`,
    );
    report(this.link.bus, message, LINK, error, envelope);
  }
}
