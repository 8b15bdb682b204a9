import { BusDisposedError } from '../messages/errors.js';
import type { Notice } from '../messages/kinds.js';
import { SubscriberCollected } from '../messages/notices.js';
import type { BusOptions } from '../messages/options.js';
import type { Entry } from '../subscriptions/entry.js';
import { Registry } from '../subscriptions/registry.js';
import type { WeakList } from '../subscriptions/weak-list.js';
import type { Call } from './call.js';
import { running } from './cascade.js';
import type { Leaks } from './leaks.js';
import type { Layer } from './middleware.js';
import { notify } from './notify.js';
import type { Queue } from './queue.js';
import type { RetainedStore } from './retained.js';
import type { Held, Suspension } from './suspend.js';
import type { Work } from './work.js';

type Settings = BusOptions & Required<Pick<BusOptions, 'maxDepth' | 'queueLimit' | 'disposeTimeoutMs'>>;

interface Own {
  readonly settings: BusOptions;
  readonly middleware: readonly Layer[];
  readonly suspensions: readonly Suspension[];
}

/** What covers a scope: its own, after that of its ancestors. */
interface Cover extends Own {
  readonly settings: Settings;
  readonly wrapsSends: boolean;
  readonly wrapsCalls: boolean;
  /** Whether nothing at all stands between a publish and its handlers. */
  readonly plain: boolean;
}

const NOTHING: Own = { settings: {}, middleware: [], suspensions: [] };
const DEFAULTS = { ...NOTHING, settings: { maxDepth: 64, queueLimit: 100_000, disposeTimeoutMs: 5000 } };

type State = 'open' | 'closed' | 'disposed';

/** The state of one bus. What a feature needs is made when it is first used, since there may be a scope per request. */
export class Scope extends Registry {
  declare readonly parent: Scope | undefined;
  own = NOTHING;
  /** The call that plain publishes share: see publish-plain.ts. */
  spare: Call | undefined = undefined;
  /** How much work is pending, and how many events are held, here and below. */
  busy = 0;
  heldCount = 0;
  /** In the root alone: the newest pending work, the held events and the busy queues of all the scopes. */
  newestWork: Work | undefined = undefined;
  held: Set<Held> | undefined = undefined;
  queues: Set<Queue> | undefined = undefined;
  queue: Queue | undefined = undefined;
  retained: RetainedStore | undefined = undefined;
  leaks: Leaks | undefined = undefined;
  signals: WeakList<AbortSignal> | undefined = undefined;
  drains: Set<() => void> | undefined = undefined;
  /** What must end with the scope, besides its subscriptions. */
  attachments: Set<{ end(): void }> | undefined = undefined;
  /** The signal of its bus, once somebody has asked for it. */
  declare signal?: AbortSignal;
  /** Set once its container builds no more. */
  declare closing?: boolean;
  /** Set by internal.ts. It sees each notice here and below. */
  declare onNotice?: (notice: Notice) => void;
  /** Set by internal.ts, in the root alone: told of changes to retained events, and asked whose send a send is. */
  declare onRetain?: () => void;
  declare redirect?: (called: Scope) => Scope;
  private ownState: State = 'open';
  private covering: Cover | undefined = undefined;
  /** The parent's cover that `covering` was made from. */
  private above: Cover | undefined = undefined;

  constructor(
    /** Its `EventAggregator`. */
    readonly bus: object,
    parent?: Scope,
  ) {
    super(parent);
  }

  /** `closed`: its container was disposed, and its sends go on to its ancestors until those are disposed. */
  get state(): State {
    return this.ownState === 'closed' && this.parent!.state === 'disposed' ? 'disposed' : this.ownState;
  }

  /** Made again when it is next needed, so that a change visits none of the scopes below. */
  get cover(): Cover {
    const above = this.parent?.cover;
    return this.covering !== undefined && this.above === above ? this.covering : this.makeCover(above);
  }

  change(own: Partial<Own>, state = this.ownState): void {
    this.own = { ...this.own, ...own };
    this.ownState = state;
    this.covering = undefined;
    // A plain publish that is under way must not pass the new cover by.
    running.call?.keep();
  }

  configure(options: BusOptions = {}): void {
    const given = Object.entries(options).filter(([, value]) => value !== undefined);
    if (given.length) this.change({ settings: { ...this.own.settings, ...Object.fromEntries(given) } });
  }

  private makeCover(above: Cover | undefined): Cover {
    const { own } = this;
    const base = above ?? DEFAULTS;
    const settings: Settings = { ...base.settings, ...own.settings };
    const middleware = [...base.middleware, ...own.middleware].sort((a, b) => a.place - b.place);
    const suspensions = [...base.suspensions, ...own.suspensions];
    const wrapsSends = middleware.some((each) => !!each.send);
    const wrapsCalls = middleware.some((each) => !!each.deliver) || settings.slowMs !== undefined;
    const plain = !wrapsSends && !wrapsCalls && !suspensions.length && !this.root.redirect && this.ownState === 'open';
    this.above = above;
    return (this.covering = { settings, middleware, suspensions, wrapsSends, wrapsCalls, plain });
  }

  /** Whether that scope is this one or below it. */
  covers(scope: Scope): boolean {
    return scope.lineage.includes(this);
  }

  assertOpen(action: string): void {
    if (this.state !== 'open') throw disposedError(action);
  }

  onCollected(entry: Entry): void {
    entry.end();
    notify(this, new SubscriberCollected(entry.name));
  }
}

export function disposedError(action: string): BusDisposedError {
  return new BusDisposedError(`Cannot ${action}: the bus is disposed. Await drain() first, or use a live bus.`);
}
