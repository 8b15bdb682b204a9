import type { AwaitOptions, Command, EventAggregator } from '../index.js';
import { report } from '../internal/reports.js';
import { isObject } from '../internal/values.js';
import type { Known } from '../wire/catalog.js';
import type { ReadEnvelope } from '../wire/envelope.js';
import { LINK } from '../wire/link-owner.js';
import { type Answer, writeReply } from '../wire/replies.js';
import type { ArrivalDetails, Respond } from '../wire/transport.js';
import { handlerSettled } from './handler-settled.js';
import type { Intake, Payload } from './intake.js';
import { concealed } from './trust.js';

const UNHANDLED: Answer = { kind: 'unhandled' };

/** One command that has arrived, on its way to a reply. */
export class ArrivedCommand {
  private envelope: ReadEnvelope | undefined;
  /** Unset if it was refused. */
  private message: object | undefined;

  constructor(
    private readonly intake: Intake,
    private readonly name: string,
    private readonly details: ArrivalDetails | undefined,
  ) {}

  async answer(payload: Payload, respond: Respond): Promise<void> {
    const known = this.intake.listed(this.name, true);
    const answer = await (known ? this.run(known, payload) : Promise.resolve(UNHANDLED));
    try {
      this.reply(answer, respond);
    } catch (error) {
      // The reply cannot cross, or is too large for the transport. The sender must not be left to time out.
      this.reply(this.failure(error), respond);
    }
  }

  private async run(known: Known, payload: Payload): Promise<Answer> {
    const { intake, details } = this;
    let envelope: ReadEnvelope, message: object;
    try {
      intake.checkRoom();
      envelope = this.envelope = intake.open(known, payload, details);
      if (intake.link.linked.hasHad(envelope, undefined)) return UNHANDLED;
      const unpacked = intake.unpack(known, intake.screen(envelope));
      message = this.message = (unpacked instanceof Promise ? await unpacked : unpacked).value;
    } catch (error) {
      intake.refuse(`commands.${known.name}`, payload, error, this.envelope?.id);
      details?.onRefused?.();
      return this.failure(error);
    }
    const options = intake.optionsOf(envelope, details);
    options.signal = details?.signal;
    let heard = true;
    try {
      const value = await intake.around(message, envelope, (bus) => {
        heard = intake.isHeard(bus, known, envelope);
        return this.request(bus, message as Command<unknown>, options);
      });
      return { kind: 'reply', value };
    } catch (error) {
      return heard ? this.failure(error) : UNHANDLED;
    }
  }

  /** An untrusted peer must not get round the limits on arrivals by cancelling what it has started. */
  private request(bus: EventAggregator, command: Command<unknown>, options: AwaitOptions): Promise<unknown> {
    const { link } = this.intake;
    const reply = bus.request(command, options);
    if (link.plan.trusted) return reply;
    return reply.catch(async (error) => {
      if (options.signal?.aborted) await handlerSettled(bus, command, link.bus.signal);
      throw error;
    });
  }

  /** An untrusted peer is told only of the errors that are listed. Any other is reported here. */
  private failure(error: unknown): Answer {
    const { message, envelope } = this;
    const { bus, plan } = this.intake.link;
    if (plan.trusted || (isObject(error) && plan.catalog.of(error))) return { kind: 'error', value: error };
    const signal = this.details?.signal;
    const hasGivenUp = signal?.aborted && error === signal.reason;
    if (message && !hasGivenUp) report(bus, message, LINK, error, envelope);
    return { kind: 'error', value: concealed(envelope?.id) };
  }

  private reply(answer: Answer, respond: Respond): void {
    const { linked, transport, plan } = this.intake.link;
    const head = { id: linked.newId(), source: linked.source(transport.service) };
    const { payload, attachments } = writeReply(plan.catalog, this.name, head, answer, plan);
    if (attachments) respond(payload, attachments);
    else respond(payload);
  }
}
