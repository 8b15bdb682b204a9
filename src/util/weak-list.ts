import { finalizers } from './platform.js';

/** Objects that can be listed, and are not kept alive by that. */
export class WeakList<T extends object> {
  private readonly refs = new Set<WeakRef<T>>();

  /** Gives what takes it out again. */
  add(item: T): () => void {
    const ref = new WeakRef(item);
    this.refs.add(ref);
    const remove = (): boolean => this.refs.delete(ref);
    finalizers.register(item, remove);
    return remove;
  }

  items(): T[] {
    return [...this.refs].flatMap((ref) => ref.deref() ?? []);
  }
}
