/** A browser gives no way to force a collection. */
export function forceCollections(): boolean {
  return false;
}
