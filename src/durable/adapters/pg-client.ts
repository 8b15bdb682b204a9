import type { Method } from '../transactions/guard.js';

type Around = (sql: string, run: (instead?: string) => PromiseLike<unknown>) => PromiseLike<unknown>;

/** The `query` of a `pg` client, in all its forms, with each statement sent through `around`. */
export function watchedQuery(query: Method, around: Around): Method {
  return (...args) => {
    const [config] = args as [string | { text?: unknown; submit?: unknown; callback?: unknown } | undefined];
    const sql = typeof config === 'string' ? config : config?.text;
    // A cursor or a stream is its own result.
    if (typeof sql !== 'string' || (typeof config === 'object' && (config.submit ?? config.callback)))
      return query(...args);
    const callback = typeof args.at(-1) === 'function' ? (args.pop() as Method) : undefined;
    const result = around(sql, (instead) => (instead ? query(instead) : query(...args)) as PromiseLike<unknown>);
    if (!callback) return result;
    result.then((value) => callback(null, value), callback);
    return undefined;
  };
}
