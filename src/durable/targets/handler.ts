import { settlesWithin } from '../../async/deadline.js';
import { InFlight } from '../../async/in-flight.js';
import { ANY_CHANNEL, type MessageContext } from '../../index.js';
import { deliverTo } from '../../internal/call-one.js';
import { Crossings } from '../../internal/crossings.js';
import { report } from '../../internal/reports.js';
import { isClosing } from '../../internal/scopes.js';
import { withOrigin } from '../../internal/sends.js';
import { isThenable } from '../../internal/values.js';
import type { Decoded } from '../codec.js';
import type { Handler } from '../handlers/registry.js';
import { keyOf, passes, wholeKey } from '../handlers/selection.js';
import { Sender } from '../sending/sender.js';
import { type Queries, UNKNOWN_KEY } from '../stores/contract.js';
import { isDigest, unescaped } from '../stores/text.js';
import { EndedEarlyError } from '../transactions/statements.js';
import { type Job, LeaseLostError, type Outcome, type Target } from '../worker/job.js';
import { conflicted, reportRow, type Surroundings, UNAVAILABLE, withDecoded } from './common.js';
import { mayRetry, requestedDelay } from './retries.js';

/** Runs a handler's rows through the bus. */
export function handlerTarget(around: Surroundings, handler: Handler): Target {
  return {
    definition: handler.definition,
    get queue() {
      return handler.queue;
    },
    get types() {
      return handler.types;
    },
    get classes() {
      return around.codec.namesOf();
    },
    report: (job, error) => reportRow(around.bus, job, error),
    attempt: (job) =>
      withDecoded(
        around,
        job,
        (decoded) => {
          const { key } = job.row;
          if (key && isDigest(key)) job.wholeKey = wholeKey(handler.definition, decoded.event, key);
          const outcome = job.row.routed && !job.isHead && select(around, handler, job, decoded);
          return outcome ? Promise.resolve(outcome) : new Attempt(around, job, decoded).run(handler);
        },
        handler.refs.map(({ type }) => type),
      ),
  };
}

/** Does what a sender that had the handler would have done. It gives no outcome if the event is to be handled now. */
function select({ bus }: Surroundings, { definition, refs }: Handler, job: Job, decoded: Decoded): Outcome | undefined {
  const { event } = decoded;
  const [{ channel }] = refs;
  try {
    if ((channel !== ANY_CHANNEL && channel !== decoded.channel) || !passes(definition, event))
      return { status: 'declined' };
    return job.row.key === UNKNOWN_KEY ? { status: 'keyed', key: keyOf(definition, event) } : undefined;
  } catch (error) {
    // A retry would fail alike, and hold back every key meanwhile.
    report(bus, event, definition.name, error, decoded);
    return { status: 'refused', error };
  }
}

/** One delivery of a row. Middleware may call the method any number of times, and say anything of it. */
class Attempt {
  private readonly calls = new InFlight();
  private readonly sender = new Sender();
  private context: MessageContext | undefined;
  private hasReturned = false;
  private hasCommitted = false;
  private thrown: { error: unknown } | undefined;
  private unavailable: { error: unknown } | undefined;
  /** Whether the method has succeeded, and the statements that are left are the outbox's own. */
  private isStoring = false;
  /** Whether the method waits for its transaction to begin. */
  private isBeginning = false;
  private readonly crossings: Crossings | undefined;

  constructor(
    private readonly around: Surroundings,
    private readonly job: Job,
    private readonly decoded: Decoded,
  ) {
    this.crossings = Crossings.on(around.bus);
  }

  async run({ refs }: Handler): Promise<Outcome> {
    const { job, calls, sender, crossings } = this;
    const { signal } = job;
    const { event, id, channel, metadata, source } = this.decoded;
    const { service, attempts } = job.row;
    const ref = refs.find(({ type }) => event instanceof type);
    if (!ref) return { status: 'released' };
    let rejection: { error: unknown } | undefined;
    try {
      const options = { id, channel, metadata, signal, handlerTimeoutMs: job.definition.timeoutMs };
      const origin = { source, service: service === null ? undefined : unescaped(service), attempt: attempts + 1 };
      const deliver = (): Promise<unknown> =>
        deliverTo(ref, event, withOrigin(options, origin), (invoke, context) => this.call(invoke, context));
      await sender.run(crossings ? () => crossings.during(deliver) : deliver);
    } catch (error) {
      rejection = { error };
    }
    // Middleware did not wait for the method.
    if (calls.size) await settlesWithin(calls.idle(), signal, this.context!.signal);
    // A crash must not lose what it sent, and keep its acknowledgement.
    if (sender.storing.size) await settlesWithin(sender.storing.idle(), signal);
    if (crossings)
      await settlesWithin(
        crossings.end().catch((error: unknown) => (rejection ??= { error })),
        signal,
      );
    sender.end();

    const outcome = this.judge(rejection ?? sender.failure, !ref.active || isClosing(this.around.bus));
    if (outcome.status !== 'released') this.around.faults.cleared(job.definition);
    return calls.size ? { ...outcome, lingering: calls.idle() } : outcome;
  }

  private judge(rejection: { error: unknown } | undefined, isEnding: boolean): Outcome {
    const { thrown, unavailable } = this;
    const { signal } = this.job;
    if (this.hasCommitted) {
      if (rejection && !isEnding && !signal.aborted) this.report(rejection.error);
      return { status: 'committed' };
    }
    // A method that returns because it was told to stop has not done its work.
    const wasStopped = signal.aborted || (isEnding && this.context?.signal.aborted);
    if (this.hasReturned && !rejection && !wasStopped) return { status: 'handled' };
    const lost = [signal.reason, thrown?.error].find((error) => error instanceof LeaseLostError);
    if (lost) this.report(lost);
    if (lost || signal.aborted || isEnding) return { status: 'released' };
    if (unavailable && unavailable.error === thrown?.error) {
      this.around.faults.failed(this.job.definition, unavailable.error);
      return UNAVAILABLE;
    }
    let { error } = rejection ?? thrown ?? { error: this.silentError() };
    // A time-out that comes while the outbox waits for the database is not the handler's.
    const isOursLate = (this.isBeginning || this.isStoring) && this.calls.size > 0 && this.context!.signal.aborted;
    if (isOursLate || this.sender.isOutage(error)) {
      this.around.faults.failed(this.job.definition, error);
      return UNAVAILABLE;
    }
    if (this.isStoring && this.around.isConflict(thrown?.error)) {
      if (!this.job.wasRenewed) return conflicted();
      error = new Error(
        `'${this.job.definition.name}' cannot commit at its isolation level, since its lease was renewed meanwhile: ` +
          "make leaseMs eight times its longest call, or run it as 'read committed'.",
        { cause: error },
      );
    } else if (this.isStoring && thrown && this.around.isTransient(thrown.error)) {
      this.around.faults.failed(this.job.definition, thrown.error);
      return { ...UNAVAILABLE, error: thrown.error };
    }
    const delayMs = requestedDelay(error);
    if (delayMs !== undefined) return { status: 'released', delayMs };
    this.report(error);
    const isFinal =
      thrown?.error instanceof EndedEarlyError || !mayRetry(this.job.definition, error, (each) => this.report(each));
    return { status: isFinal ? 'refused' : 'failed', error };
  }

  private silentError(): unknown {
    const { name } = this.job.definition;
    if (this.context) return this.context.signal.reason;
    return new Error(`Middleware did not call '${name}', so the event is not handled: call next(), or use \`filter\`.`);
  }

  private call(invoke: () => unknown, context: MessageContext): unknown {
    // Middleware that calls again must not repeat the effect.
    if (this.hasCommitted) return undefined;
    this.context = context;
    this.hasReturned = this.isStoring = false;
    this.calls.enter();
    const onReturn = (): void => {
      // After a time-out the result no longer counts.
      this.hasReturned = this.job.definition.timeoutMs === undefined || !context.signal.aborted;
      this.calls.leave();
    };
    const onThrow = (error: unknown): void => {
      this.thrown = { error };
      this.calls.leave();
    };
    let result;
    try {
      result = this.job.definition.transactional ? this.inTransaction(invoke, context) : invoke();
    } catch (error) {
      onThrow(error);
      throw error;
    }
    if (!isThenable(result)) return void onReturn();
    // A query builder runs its statement each time that it is awaited.
    const call = Promise.resolve(result);
    call.then(onReturn, onThrow);
    return call;
  }

  private inTransaction(invoke: () => unknown, context: MessageContext): Promise<unknown> {
    const { job, around } = this;
    const acknowledge = async (queries: Queries): Promise<void> => {
      // An event that cannot cross fails the attempt.
      this.isStoring = false;
      if (this.crossings) await this.crossings.release();
      // From here on a row that is gone is no sign of a lost lease.
      job.state = 'ending';
      this.isStoring = true;
      if (!(await queries.finish([job.finished()])).length) throw new LeaseLostError(job.definition.name);
    };
    this.isBeginning = true;
    return around.transactions.attempt(() => ((this.isBeginning = false), invoke()), {
      signal: context.signal,
      acknowledge,
      onUnavailable: (error) => (this.unavailable = { error }),
      onStoring: () => (this.isStoring = true),
      onCommit: () => (this.hasCommitted = true),
    });
  }

  private report(error: unknown): void {
    const { decoded, job } = this;
    report(this.around.bus, decoded.event, job.definition.name, error, { ...decoded, attempt: job.row.attempts + 1 });
  }
}
