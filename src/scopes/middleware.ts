import type { Verb } from '../messages/context.js';
import { ignore, isThenable } from '../util/values.js';

/** A send or a call on its way through middleware. */
interface Reporter {
  /** Takes a failure that middleware has dropped. */
  report(error: unknown): void;
}

/** Calls `last(argument)` through one hook of each middleware. */
export type Chain<S> = <A extends Reporter>(subject: S, last: (argument: A) => unknown, argument: A) => unknown;

type Hook<S> = (subject: S, next: () => unknown) => unknown;

/** What `next` gives in place of a promise. Nothing else tells a hook that catches a failure from one that drops it. */
class WatchedPromise extends Promise<unknown> {
  isAwaited = false;
  hasFailed = false;

  constructor(readonly source: Promise<unknown>) {
    super(ignore);
  }

  /** Whoever gets the promise from here sees to its failure. */
  take(): Promise<unknown> {
    this.isAwaited = true;
    return this.source;
  }

  // `await` and `catch` call this too.
  override then<A, B>(
    onValue?: ((value: unknown) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return this.take().then(onValue, onError);
  }

  override finally(onEnd?: (() => void) | null): Promise<unknown> {
    return this.take().finally(onEnd);
  }
}

/** The first middleware is the outermost. Gives nothing if none has the hook. */
export function compose<S extends { verb: Verb }>(
  middleware: readonly { send?: unknown; deliver?: unknown }[],
  name: 'send' | 'deliver',
): Chain<S> | undefined {
  return middleware.reduceRight<Chain<S> | undefined>((inner, each) => {
    const hook = each[name] as Hook<S> | undefined;
    if (!hook) return inner;
    return (subject, last, argument) => {
      let given: unknown;
      let outcome: Promise<unknown> | undefined = undefined;
      const result = hook.call(each, subject, () => {
        given = inner ? inner(subject, last, argument) : last(argument);
        if (!isThenable(given)) return given;
        const watched = new WatchedPromise(Promise.resolve(given));
        watched.source.catch(async (error) => {
          watched.hasFailed = true;
          // The hook may await it for as long as it runs.
          await outcome?.catch(ignore);
          if (!watched.isAwaited) argument.report(error);
        });
        return (given = watched);
      });
      // One that calls `next` and forgets to return its result would otherwise lose the reply, or a rejection.
      if (result === undefined || result === given) return given instanceof WatchedPromise ? given.take() : given;
      if (!isThenable(result)) return result;
      return (outcome = Promise.resolve(result).then((reply) =>
        reply === undefined ? forgotten(given, subject.verb) : reply,
      ));
    };
  }, undefined);
}

/** The outcome of async middleware that returned nothing. If it awaited `next`, no more than a reply can be missing. */
function forgotten(given: unknown, verb: Verb): unknown {
  if (!(given instanceof WatchedPromise)) return given;
  const isMissing = !given.isAwaited || (!given.hasFailed && (verb === 'request' || verb === 'collect'));
  return isMissing ? given.take() : undefined;
}
