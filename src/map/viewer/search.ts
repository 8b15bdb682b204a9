import type { GraphNode } from '../formats/graph.js';
import { isProblem, type Item, type MapIndex } from './map-index.js';
import { kindOf } from './words.js';

/** An empty string asks for nothing. */
export type Query = Readonly<Record<'text' | 'kind' | 'channel' | 'problem', string>>;

export interface Found {
  readonly item: Item;
  /** The text that matched, if the name did not. */
  readonly clue?: string;
}

/** All that the page says of an item, the most telling first. */
function textsOf(map: MapIndex, item: Item): string[] {
  if (isProblem(item)) return [item.text, `${item.severity} ${item.code}`, item.place];
  return [
    item.name,
    item.description,
    item.place,
    item.remark ?? '',
    ...map.edgesOf(item).flatMap(({ sites }) => sites.map(({ place, notes }) => `${place} ${notes}`)),
    ...map.problemsOf(item).map(({ severity, code }) => `${severity} ${code}`),
  ];
}

export function channelsOf(map: MapIndex, node: GraphNode): string[] {
  return map.edgesOf(node).flatMap(({ sites }) => sites.flatMap(({ channel }) => channel || []));
}

/** The values of the problem filter that an item passes. */
export function problemTagsOf(map: MapIndex, item: Item): string[] {
  const problems = isProblem(item) ? [item] : map.problemsOf(item);
  const tags = problems.flatMap(({ severity, code }) => [severity, code]);
  const isUnhandled = tags.includes('no-handler') || tags.includes('never-heard') || (!isProblem(item) && item.remark);
  return isUnhandled ? [...tags, 'unhandled'] : tags;
}

function passesFilters(map: MapIndex, item: Item, { kind, channel, problem }: Query): boolean {
  const nodes = isProblem(item) ? item.nodes.map((id) => map.graph.nodes[id]) : [item];
  return (
    (!kind || nodes.some((node) => kindOf(node) === kind)) &&
    (!channel || nodes.some((node) => channelsOf(map, node).includes(channel))) &&
    (!problem || problemTagsOf(map, item).includes(problem))
  );
}

/** The items that have every word. An exact name comes first, then one that starts so, then one that has it. */
export function search(map: MapIndex, items: readonly Item[], query: Query): Found[] {
  const passed = items.filter((item) => passesFilters(map, item, query));
  const typed = query.text.trim();
  if (!typed) return passed.map((item) => ({ item }));
  const wanted = typed.toLowerCase();
  const words = wanted.split(/\s+/);
  return passed
    .flatMap((item) => {
      const texts = textsOf(map, item);
      const lower = texts.map((text) => text.toLowerCase());
      const places = words.map((word) => lower.findIndex((text) => text.includes(word)));
      if (places.includes(-1)) return [];
      const last = Math.max(...places);
      const alias = isProblem(item) ? undefined : item.alias?.toLowerCase();
      const tests = [texts[0] === typed, lower[0] === wanted, alias === wanted, lower[0].startsWith(wanted)];
      const rank = [...tests, last === 0, last <= 2, true].indexOf(true);
      return { item, clue: last > 0 ? texts[last] : undefined, rank };
    })
    .sort((a, b) => a.rank - b.rank);
}
