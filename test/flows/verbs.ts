import { Command, type EventAggregator, type MessageContext, PublishError, Survey } from 'tsyringe-event-aggregator';
import { turn } from '../support/async.js';
import { setUp } from '../support/bus.js';

/** What the messages of every verb carry. */
export interface Job {
  readonly n: number;
  readonly key: any;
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
/** Those that take a handler that returns a promise. */
export const ASYNC_VERBS = VERBS.filter((verb) => verb !== 'requestSync');

/**
 * A bus with one way to listen and one to send, whatever the verb. `errors` has each failure, whether it went to the
 * sender or became a `HandlerFailed`.
 */
export function byVerb(verb: Verb, options?: Parameters<typeof setUp>[0]) {
  const { bus, failures, log } = setUp(options);
  const type: any = TYPES[verb];
  const caught: unknown[] = [];
  const replies: unknown[] = [];
  const take = (error: unknown) => void caught.push(error instanceof PublishError ? error.cause : error);

  function listen(handler: (job: Job, context: MessageContext) => unknown, options?: object, on = bus) {
    return (on[type === JobCommand ? 'handle' : 'subscribe'] as any)(type, handler, options);
  }

  /** Never fails, and does not wait for the handlers. */
  function send(n = 0, key?: unknown, options?: object, on: EventAggregator = bus) {
    try {
      const result = on[verb](Object.assign(new type(), { n, key }) as never, options);
      if (result !== undefined) void Promise.resolve(result).then((reply) => replies.push(reply), take);
    } catch (error) {
      take(error);
    }
  }

  return {
    bus,
    type,
    log,
    listen,
    send,
    replies,
    // A queue awaits each event's handlers, so only those of several scopes can have calls overlap.
    sendAtOnce: (n: number, key?: unknown, options?: object) =>
      send(n, key, options, verb === 'enqueue' ? bus.createScope() : bus),
    errors: (): any[] => [...caught, ...failures.map(({ error }) => error)],
    settled: () => bus.drain().then(turn),
  };
}

/** A handler whose calls run until the test ends them. */
export function manual() {
  const calls = new Map<number, { signal: AbortSignal; resolve(value: unknown): void; reject(error: unknown): void }>();
  const started: number[] = [];
  return {
    started,
    handler: ({ n }: { n: number }, { signal }: MessageContext) =>
      new Promise((resolve, reject) => {
        started.push(n);
        calls.set(n, { signal, resolve, reject });
      }),
    signalOf: (n: number) => calls.get(n)!.signal,
    finish: (n: number) => (calls.get(n)!.resolve(n), turn()),
    fail: (n: number, error: unknown) => (calls.get(n)!.reject(error), turn()),
  };
}

export const byKey = ({ key }: Job) => key;

export function withFakeTimers() {
  beforeEach(() => void jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] }));
  afterEach(() => void jest.useRealTimers());
}

/** Lets what was sent start, moves the fake clock on, and lets what that starts go as far as it can. */
export async function elapse(ms: number) {
  await turn();
  await jest.advanceTimersByTimeAsync(ms);
  await turn();
}
