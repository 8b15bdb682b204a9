import type { Declaration, Options } from '../decorators/declaration.js';
import type { Channel } from '../messages/kinds.js';
import { plainStep, stepFor } from '../options/index.js';
import type { Scope } from '../scopes/scope.js';
import { type Entry, Subscriber } from '../subscriptions/entry.js';
import { type Owner, ownerOf } from '../subscriptions/owners.js';
import { onAbort } from '../util/on-abort.js';
import { endOnCollection } from './collection.js';
import { countForLeaks } from './leaks.js';
import { prepareReplay } from './retained.js';

/** Options that cover all the declarations of one `register`. */
export interface Holding {
  keepAlive?: boolean;
  signal?: AbortSignal;
  channel?: Channel;
}

/** A subscription that nobody has been told of yet. */
export type Added = readonly [Entry, Options];

/** Gives entries their subscribers. Those of one list of classes come in a row, and share the state of their options. */
export class Attacher {
  private readonly owner: Owner | undefined;
  private options: Options | undefined = undefined;
  private entries: Entry[] = [];
  private step = plainStep;

  constructor(private readonly object: object | undefined) {
    this.owner = object && ownerOf(object);
    this.owner?.actAs(object!);
  }

  /** The subscription that this declaration would repeat. */
  find(scope: Scope, declaration: Declaration, channel: Channel | undefined): Subscriber | undefined {
    return this.owner?.find(scope.bucket(declaration.type, channel), declaration);
  }

  attach(entry: Entry, { target, options }: Declaration, strong: boolean | undefined): void {
    if (options !== this.options) this.step = stepFor((this.options = options), (this.entries = []));
    this.entries.push(entry);
    const subscriber = new Subscriber(entry, this.object, target, options, this.step, this.owner);
    this.owner?.add(subscriber);
    entry.hold(subscriber, !!this.owner && !strong);
    if (entry.weak) endOnCollection(entry.registry as Scope, subscriber);
  }
}

export function endOnAbort(entry: Entry, signal: AbortSignal | undefined): void {
  if (signal?.aborted) entry.end();
  else if (signal) entry.onEnd(onAbort(signal, () => entry.end()));
}

/** Takes back entries that nobody has been told of. */
export function discard(added: readonly Added[]): void {
  for (const [entry] of added) if (!entry.ended) entry.registry.remove(entry);
}

/** Files all of the declarations, or none. Gives the entry of each, and adds to `added` those that are new. */
export function fileAll(
  scope: Scope,
  owner: object | undefined,
  declarations: readonly Declaration[],
  added: Added[],
  { keepAlive, signal, channel }: Holding = {},
): Entry[] {
  const wanted = declarations.filter(({ options }) => !signal?.aborted && !options.signal?.aborted);
  const attacher = new Attacher(wanted.length ? owner : undefined);
  let entries;
  try {
    entries = wanted.map((declaration) => {
      const { options } = declaration;
      let entry = attacher.find(scope, declaration, options.channel ?? channel)?.entry;
      if (entry) return entry;
      added.push([(entry = scope.add(declaration, options.channel ?? channel)), options]);
      attacher.attach(entry, declaration, keepAlive || options.keepAlive);
      return entry;
    });
  } catch (error) {
    discard(added);
    throw error;
  }
  // A repeated subscription is the same one, but takes on what the repeat asks of its lifetime.
  entries.forEach((entry, at) => {
    const { options } = wanted[at];
    if (entry.weak && (keepAlive || options.keepAlive)) entry.hold(entry.subscriber);
    endOnAbort(entry, signal);
    endOnAbort(entry, options.signal);
  });
  return entries;
}

/** Does what new subscriptions set off, once they are all in place. */
export function welcome(scope: Scope, added: readonly Added[]): void {
  let replaying: Entry[] | undefined;
  for (const [entry, { replay }] of added) if (replay && !entry.ended) (replaying ??= []).push(entry);
  const replay = replaying && prepareReplay(scope, replaying);
  if (scope.settings.leakThreshold! < Infinity) for (const [entry] of added) countForLeaks(scope, entry);
  replay?.();
  scope.announce();
}

/** A registered object's durable handlers must last as a listed class's do, since events are stored for them. */
export function holdTagged(entries: readonly Entry[]): void {
  for (const entry of entries) {
    if (entry.traits.tag === undefined) continue;
    entry.traits = { ...entry.traits, listed: true };
    entry.hold(entry.subscriber);
  }
}

/** Subscribes all of the declarations or none, and gives their entries. */
export function subscribe(
  scope: Scope,
  owner: object | undefined,
  declarations: readonly Declaration[],
  holding?: Holding,
  /** Gets the entries before any handler can run. */
  prepare?: (entries: Entry[]) => void,
): Entry[] {
  scope.assertOpen('subscribe');
  const added: Added[] = [];
  const entries = fileAll(scope, owner, declarations, added, holding);
  prepare?.(entries);
  welcome(scope, added);
  return entries;
}
