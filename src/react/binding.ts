import { useEffect, useImperativeHandle, useInsertionEffect } from 'react';
import { DuplicateHandlerError, type Subscription } from '../index.js';

/** The part of a subscription that a binding needs. */
export type Bound = Pick<Subscription, 'active' | 'unsubscribe'>;

/**
 * A subscription that is tied to a mounted component. Making one subscribes nothing, so a render may throw it away.
 *
 * No one kind of effect has the right lifetime. A layout effect starts in time for the children's `useEffect`, but also
 * ends while Suspense shows a fallback, when the component keeps its state and must not miss events. A passive effect
 * outlasts the fallback, but ends late. So a binding starts with the layout effects. It ends with them if the insertion
 * effect, which hiding leaves alone, has ended too; and otherwise with the passive effects.
 */
export class Binding<Props> {
  /** What the last committed render gave. */
  props!: Props;
  private removed = false;
  private subscription?: Bound;

  constructor(private readonly subscribe: (binding: Binding<Props>) => Bound) {}

  /** The insertion effect, at every commit. It cannot subscribe: a replay may set state, which React forbids there. */
  commit(props: Props): () => void {
    this.props = props;
    this.removed = false;
    return () => void (this.removed = true);
  }

  /** The layout effect, as a ref callback: it gets `null` when that ends. */
  readonly show = (shown: boolean | null): void => {
    if (shown) this.startOrWait();
    else if (this.removed) this.stop();
  };

  /** The passive effect. By now every component that leaves in this commit has let go, so a rival is a real one. */
  connect(): () => void {
    waiting.delete(this);
    try {
      this.subscription ??= this.subscribe(this);
    } catch (error) {
      if (error instanceof DuplicateHandlerError) {
        error.message += ' If two components are mounted with this handler, move it to a parent of both.';
      }
      throw error;
    }
    return () => {
      this.stop();
      waiting.forEach((binding) => binding.startOrWait());
    };
  }

  /** A hidden component that this commit removes or deactivates keeps its command until the passive effects. */
  startOrWait(): void {
    try {
      this.subscription ??= this.subscribe(this);
    } catch (error) {
      if (!(error instanceof DuplicateHandlerError)) throw error;
      waiting.add(this);
    }
  }

  private stop(): void {
    // One that ended by itself, as with `once`, is kept, so that StrictMode and Activity do not start it again.
    if (!this.subscription?.active) return;
    this.subscription.unsubscribe();
    this.subscription = undefined;
  }
}

/** The bindings whose command was still another's. Each is here only until its own passive effect. */
const waiting = new Set<Pick<Binding<unknown>, 'startOrWait'>>();

const shown = (): boolean => true;

/** Keeps the binding subscribed while the component is mounted. A new binding replaces the last within one commit. */
export function useBinding<Props>(binding: Binding<Props>, props: Props): void {
  useInsertionEffect(() => binding.commit(props));
  // A layout effect, but one that React 18 does not warn about on the server.
  useImperativeHandle(binding.show, shown, []);
  useEffect(() => binding.connect(), [binding]);
}
