/** A map that remembers at least the last `limit` keys that were set, and at most twice as many. */
export class BoundedMap<K, V> {
  // Two generations, since deleting a Map's oldest key, again and again, takes V8 time in proportion to its size.
  private young = new Map<K, V>();
  private old = new Map<K, V>();

  constructor(private readonly limit: number) {}

  has(key: K): boolean {
    return this.young.has(key) || this.old.has(key);
  }

  get(key: K): V | undefined {
    return (this.young.has(key) ? this.young : this.old).get(key);
  }

  set(key: K, value: V): void {
    if (this.young.set(key, value).size >= this.limit) [this.old, this.young] = [this.young, new Map<K, V>()];
  }

  delete(key: K): void {
    this.young.delete(key);
    this.old.delete(key);
  }
}
