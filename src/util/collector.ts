import { nodeModule } from './platform.js';

type V8 = Pick<typeof import('node:v8'), 'setFlagsFromString'>;
type Vm = Pick<typeof import('node:vm'), 'runInNewContext'>;

// V8's flags are shared by all threads, so another may clear ours between the two steps.
const ATTEMPTS = 3;

let collect: (() => void) | undefined;
let hasLooked = false;

/** V8's function that forces a full collection, found without a flag or a global, if the runtime gives it. */
export function collector(): (() => void) | undefined {
  if (hasLooked) return collect;
  hasLooked = true;
  const v8 = nodeModule<V8>('v8');
  const vm = nodeModule<Vm>('vm');
  if (!v8 || !vm) return undefined;
  const find = (): typeof collect => vm.runInNewContext('globalThis.gc') as typeof collect;
  try {
    // If the process was started with the flag, that must stay set.
    collect = find();
    for (let attempt = 0; !collect && attempt < ATTEMPTS; attempt++) {
      // The flag gives a `gc` to each context and worker that is made while it is set.
      v8.setFlagsFromString('--expose-gc');
      collect = find();
      v8.setFlagsFromString('--no-expose-gc');
    }
  } catch {
    // Bun and Deno have the modules, but not these functions. Each caller says what that means for it.
  }
  return collect;
}
