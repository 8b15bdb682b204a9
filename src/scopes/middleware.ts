import type { Verb } from '../messages/context.js';
import { ignore, isThenable } from '../util/values.js';

/** Calls `last(argument)` through one hook of each middleware. */
export type Chain<S> = <A>(subject: S, last: (argument: A) => unknown, argument: A) => unknown;

type Hook<S> = (subject: S, next: () => unknown) => unknown;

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
      const result = hook.call(each, subject, () => (given = inner ? inner(subject, last, argument) : last(argument)));
      // One that calls `next` and forgets to return its result would otherwise lose the reply, or a rejection.
      if (result === undefined || result === given) return given;
      if (!isThenable(result) || (subject.verb !== 'request' && subject.verb !== 'collect')) return result;
      return result.then((reply) => (reply === undefined ? forgotten(given) : reply));
    };
  }, undefined);
}

/** What `next` gave to async middleware that returned nothing. If that has failed already, the middleware caught it. */
function forgotten(given: unknown): unknown {
  return Promise.race([Promise.resolve(given), Promise.resolve()]).then(() => given, ignore);
}
