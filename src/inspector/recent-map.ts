/** A weak map that also forgets all but its last entries, so that it does not grow with keys that others keep. */
export class RecentMap<V> {
  private young = new WeakMap<object, V>();
  private old = new WeakMap<object, V>();
  private writes = 0;

  /** It remembers at least `limit` entries, and at most twice that. */
  constructor(private readonly limit: number) {}

  get(key: object): V | undefined {
    return this.young.get(key) ?? this.old.get(key);
  }

  set(key: object, value: V): void {
    if (++this.writes % this.limit === 0) [this.old, this.young] = [this.young, new WeakMap()];
    this.young.set(key, value);
  }
}
