// A crash takes the whole process, so this is shared by all its links: an event under suspicion runs with no other.
import { InFlight } from '../async/in-flight.js';

/** How long either side waits for the other. A handler may hang, or wait for the very event that it keeps out. */
const PATIENCE_MS = 10_000;
/** How long a suspect waits for those before it. */
const TURN_MS = 30_000;

let company = new InFlight();
let line = Promise.resolve();
let barrier: Promise<void> | undefined;

/** Runs work beside any other, once no suspect is running. */
export async function together<T>(work: () => Promise<T>): Promise<T> {
  while (barrier) await barrier;
  const own = company;
  own.enter();
  try {
    return await work();
  } finally {
    own.leave();
  }
}

/** Runs work by itself. Says whether its turn came. */
export async function alone(work: () => Promise<void>): Promise<boolean> {
  const before = line;
  const turn = latch();
  line = before.then(() => turn.opened);
  try {
    if (!(await within(TURN_MS, before))) return false;
    const { opened, open } = latch();
    barrier = opened;
    const others = company;
    company = new InFlight();
    await within(PATIENCE_MS, others.idle());
    const done = work();
    await within(PATIENCE_MS, done);
    barrier = undefined;
    open();
    // A crash counts against every suspect that is running, so the next one waits longer than other work.
    await within(PATIENCE_MS, done);
    turn.open();
    await done;
    return true;
  } finally {
    turn.open();
  }
}

function latch(): { opened: Promise<void>; open: () => void } {
  let open!: () => void;
  return { opened: new Promise((resolve) => (open = resolve)), open };
}

/** Whether it settled in time. */
function within(ms: number, promise: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms, false);
    const end = (): void => (clearTimeout(timer), resolve(true));
    promise.then(end, end);
  });
}
