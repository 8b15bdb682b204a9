import { Command, type EventAggregator, type MessageContext, PublishError, Survey } from 'tsyringe-event-aggregator';
import { turn } from '../support/async.js';
import { setUp } from '../support/bus.js';

/** What the messages of every verb carry. */
export interface Job {
  readonly n: number;
}

class JobEvent {}
class JobCommand extends Command<unknown> {}
class JobSurvey extends Survey<unknown> {}

const TYPES = {
  publish: JobEvent,
  publishAsync: JobEvent,
  enqueue: JobEvent,
  request: JobCommand,
  requestSync: JobCommand,
  collect: JobSurvey,
};
export type Verb = keyof typeof TYPES;

export const VERBS = Object.keys(TYPES) as Verb[];

/**
 * A bus with one way to listen and one to send, whatever the verb. `errors` has each failure, whether it went to the
 * sender or became a `HandlerFailed`.
 */
export function byVerb(verb: Verb) {
  const { bus, failures, log } = setUp();
  const type: any = TYPES[verb];
  const caught: unknown[] = [];
  const take = (error: unknown) => void caught.push(error instanceof PublishError ? error.cause : error);

  function listen(handler: (job: Job, context: MessageContext) => unknown, options?: object, on = bus) {
    return (on[type === JobCommand ? 'handle' : 'subscribe'] as any)(type, handler, options);
  }

  /** Never fails, and does not wait for the handlers. */
  function send(n = 0, options?: object, on: EventAggregator = bus) {
    try {
      const result = on[verb](Object.assign(new type(), { n }) as never, options);
      if (result !== undefined) void Promise.resolve(result).catch(take);
    } catch (error) {
      take(error);
    }
  }

  return {
    bus,
    log,
    listen,
    send,
    errors: (): any[] => [...caught, ...failures.map(({ error }) => error)],
    settled: () => bus.drain().then(turn),
  };
}
