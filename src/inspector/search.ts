/** The words of a search, each to be found as it is written, in any case. */
export function wordsOf(query: string): RegExp[] {
  return (query.match(/\S+/g) ?? []).map((word) => new RegExp(word.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'), 'i'));
}
