import type { InjectionToken } from 'tsyringe';
import { isObject, refuse } from '../messages/check-messages.js';
import type { MessageClass } from '../messages/kinds.js';
import { Listing } from '../subscriptions/listing.js';
import { entriesOf } from '../subscriptions/owners.js';
import { builds, during, undelay, wrapBuild } from './builds.js';
import { type Home, homes } from './homes.js';
import { type Container, type Registration, targetOf } from './internals.js';

/** A class in `subscribers`. It is resolved at its first message. */
export class ListedClass extends Listing {
  /** The container that listed it. A singleton's listing may outlive that, and must not keep it. */
  private readonly lister: WeakRef<Container>;

  constructor(
    readonly home: Home,
    lister: Container,
    readonly token: unknown,
    override readonly type: MessageClass,
    /** Tells this listing from another of the same class. */
    readonly provider: Registration['provider'] | undefined,
    perScope: boolean,
    origin = home,
  ) {
    super(home.bus.scope, type, perScope, origin.bus.scope);
    this.lister = new WeakRef(lister);
  }

  /** Takes an instance that somebody else resolved, if it is the one that the listing would get. */
  offer(instance: object): void {
    if (!this.bound && targetOf(this.container, this.token).keeper?.instance === instance) this.bind(instance);
  }

  override bind(instance: object): void {
    this.home.seen.add(instance);
    // It may be subscribed by now: by its constructor, as a subclass that took the token, or by another listing.
    for (const [{ bucket, body }, { target }] of this.entries) {
      if (body || !bucket) continue;
      for (const entry of entriesOf(instance)) {
        if (entry.bucket === bucket && entry.peek()!.target === target && entry.listing !== this) entry.end();
      }
    }
    super.bind(instance);
  }

  override forget(): void {
    this.home.perScope.delete(this);
    super.forget();
  }

  get container(): Container {
    const lister = this.lister.deref();
    return lister && !lister.disposed ? lister : this.home.container;
  }

  protected build(): void {
    const { container, token, home } = this;
    // After `reset()` the container would inject another bus.
    if (homes.get(home.container) !== home) return this.entries.forEach((_, entry) => entry.end());
    const { type = this.type } = targetOf(container, token);
    // Its own constructor sent the message.
    if (builds.findLast((build) => build.constructs)?.type === type) return;
    if (builds.some((build) => build.listed && build.type === type && build.container === container)) {
      throw stillBeingBuilt(type);
    }
    const build = { container, owner: container, type, listed: true, made: [] };
    wrapBuild(() => {
      const instance = during(build, () => undelay(container.resolve(token as InjectionToken<unknown>)));
      if (!isObject(instance)) refuse(`The listing of ${type.name}`, instance, 'a token that resolves to an object');
      this.bind(instance);
    }, this.perScope);
  }
}

export function stillBeingBuilt(type: MessageClass | undefined): Error {
  return new Error(
    `${type?.name ?? 'A singleton'} is needed for this message, but is still being built: send the message after ` +
      'the constructor has returned, as with enqueue().',
  );
}
