import { MessageChannel } from 'node:worker_threads';
import { collector } from '../internal/collections.js';

// One collection may only run a finalizer that lets the object go, so a survivor gets several.
const ROUNDS = 10;

/**
 * Rejects if the object that `create` returns survives garbage collection. It runs on Node, needs no flag, and works
 * under fake timers.
 *
 * ```ts
 * await assertCollected(() => container.resolve(CartView));
 * ```
 *
 * @param create - Makes the object, uses it and returns it, and keeps it in no variable outside itself. May be async.
 */
export async function assertCollected(create: () => object | PromiseLike<object>): Promise<void> {
  if (typeof create !== 'function') {
    throw new TypeError('assertCollected() needs a function that makes the object, as in () => new View().');
  }
  const { reference, name } = await watch(create);
  const collect = collector();
  if (!collect) throw new Error('assertCollected() cannot force a collection in this runtime: run the test on Node.');
  for (let round = 0; round < ROUNDS; round++) {
    // A WeakRef keeps its target until the job that made or read it has ended.
    await nextTask();
    collect();
    if (!reference.deref()) return;
  }
  throw new Error(
    `${name} survived garbage collection, so something still refers to it. Look for a subscription with keepAlive ` +
      'or without an owner, a retained or recorded message, a mock that remembers its calls, a variable of the ' +
      'test, or a container, which holds its singletons and every disposable that it built.',
  );
}

// A function of its own, so that the object is in no frame that is still live during collection.
async function watch(create: () => unknown): Promise<{ reference: WeakRef<object>; name: string }> {
  const value = await create();
  if (typeof value === 'function') return { reference: new WeakRef(value), name: value.name || 'The function' };
  if (typeof value !== 'object' || value === null) {
    const got = value === null || value === undefined ? String(value) : `a ${typeof value}`;
    throw new TypeError(`The function given to assertCollected() returned ${got}: return the object to watch.`);
  }
  const name = (Object.getPrototypeOf(value) as object | null)?.constructor?.name;
  return { reference: new WeakRef(value), name: name || 'The object' };
}

// Fake timers replace every timer, even those of node:timers, but leave ports alone.
function nextTask(): Promise<void> {
  return new Promise((resolve) => {
    const { port1 } = new MessageChannel();
    port1.once('close', resolve);
    port1.close();
  });
}
