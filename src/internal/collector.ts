import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

// V8's flags are shared by all threads, so another may clear ours between the two steps.
const ATTEMPTS = 3;

let collect: (() => void) | undefined;

/** V8's function that forces a full collection, without a flag or a global. Throws if the runtime does not give it. */
export function collector(): () => void {
  const find = (): typeof collect => runInNewContext('globalThis.gc') as typeof collect;
  // If the process was started with the flag, that must stay set.
  collect ??= find();
  for (let attempt = 0; !collect && attempt < ATTEMPTS; attempt++) {
    // The flag gives a `gc` to each context and worker that is made while it is set.
    setFlagsFromString('--expose-gc');
    collect = find();
    setFlagsFromString('--no-expose-gc');
  }
  if (!collect) throw new Error('This runtime gives no gc() function.');
  return collect;
}
