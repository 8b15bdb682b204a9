import { show } from '../messages/check-messages.js';
import { DuplicateHandlerError } from '../messages/errors.js';
import { type Channel, kindOf, nameOf } from '../messages/kinds.js';
import { endOnCollection } from './finalizers.js';
import { Body, type Declaration, Entry, type Handler, Mode } from './entry.js';
import { onAbort } from './on-abort.js';
import { addOwned, findOwned } from './owners.js';
import type { Registry } from './registry.js';
import { rankOf } from './routes.js';

/** Options that cover all the declarations of one `register`. */
export interface Holding {
  keepAlive?: boolean;
  signal?: AbortSignal;
  channel?: Channel;
}

/** The options that wrap a handler: see delivery/steps.ts. */
const WRAPPING = ['replay', 'evictAfter', 'filter', 'stacked', 'once', 'schedule', 'concurrency', 'timeoutMs'] as const;

/** Files a new entry, which has no body yet. Throws if its command already has a handler. */
export function addEntry(entry: Entry, { key, options }: Declaration, channel = options.channel): void {
  const { registry } = entry;
  const rivals = kindOf(key) === 'command' ? registry.bucket(key, channel) : undefined;
  for (const rival of rivals ?? []) {
    if (rival.standing.fallback === entry.standing.fallback && rankOf(rival) === rankOf(entry) && rival.active) {
      const where = channel === undefined ? '' : ` on channel ${show(channel)}`;
      throw new DuplicateHandlerError(
        `${nameOf(key)}${where} is handled by ${rival.name}, so ${entry.name} cannot handle it too: ` +
          'remove one, or give it another channel or scope.',
      );
    }
  }
  registry.add(entry, key, channel);
}

export function attachBody(entry: Entry, owner: object | undefined, declaration: Declaration, strong?: boolean): void {
  const { target, options } = declaration;
  const body = new Body(entry, owner, target, options);
  if (!entry.standing.standIn && !WRAPPING.some((option) => options[option] !== undefined)) {
    const handler = typeof target === 'function' ? target : (Reflect.get(owner!, target) as Handler | undefined);
    entry.mode = entry.counts && handler?.length !== 2 ? Mode.Shared : Mode.Bare;
  }
  if (owner) addOwned(owner, body);
  if (!owner || strong || options.keepAlive) {
    entry.body = body;
  } else {
    entry.ref = new WeakRef(body);
    entry.registry.root.onWeak?.(entry.registry, 1);
    endOnCollection(body);
  }
}

export function endOnAbort(entry: Entry, signal: AbortSignal | undefined): void {
  if (signal) entry.onEnd(onAbort(signal, () => entry.end()));
}

/**
 * Subscribes all of the declarations, or none. Gives the entry of each, and adds to `added` those that are new. Nobody
 * has been told of them yet.
 */
export function subscribeAll(
  registry: Registry,
  owner: object | undefined,
  declarations: readonly Declaration[],
  added: Map<Entry, Declaration>,
  { keepAlive, signal, channel: common }: Holding = {},
): Entry[] {
  const wanted = declarations.filter(({ options }) => !signal?.aborted && !options.signal?.aborted);
  const entries: Entry[] = [];
  try {
    for (const declaration of wanted) {
      const { channel = common } = declaration.options;
      const bucket = registry.bucket(declaration.key, channel);
      let entry = owner && findOwned(owner, bucket, declaration)?.entry;
      if (!entry) {
        addEntry((entry = new Entry(registry, declaration)), declaration, channel);
        added.set(entry, declaration);
        attachBody(entry, owner, declaration, keepAlive);
      }
      entries.push(entry);
    }
  } catch (error) {
    discard(added.keys());
    throw error;
  }
  // A repeated subscription is the same one, but takes on what the repeat asks of its lifetime.
  entries.forEach((entry, at) => {
    const { options } = wanted[at];
    if (entry.ref && (keepAlive || options.keepAlive)) entry.hold(entry.peek());
    endOnAbort(entry, signal);
    endOnAbort(entry, options.signal);
  });
  return entries;
}

/** Takes back entries that nobody has been told of. */
export function discard(added: Iterable<Entry>): void {
  for (const entry of added) if (entry.bucket) entry.registry.remove(entry);
}
