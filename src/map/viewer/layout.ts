// Places the boxes of a graph. Flows run from left to right.
import { groupBy } from '../analysis/model.js';
import type { GraphNode } from '../formats/graph.js';
import { inColumns, inLayers, type Layout, type Point } from './island.js';
import { MAX_BOXES, type Part } from './map-index.js';

const MARGIN = 24;

/** Groups the nodes that edges join, the largest group first. */
function islandsOf({ nodes, edges }: Part): Part[] {
  const islands = new Map(nodes.map(({ id }) => [id, new Set([id])]));
  for (const { from, to } of edges) {
    const [small, large] = [islands.get(from)!, islands.get(to)!].sort((a, b) => a.size - b.size);
    if (small !== large) for (const id of small) islands.set(id, large.add(id));
  }
  const joins = groupBy(edges, ({ from }) => islands.get(from));
  return [...groupBy(nodes, ({ id }) => islands.get(id))]
    .map(([island, own]) => ({ nodes: own, edges: joins.get(island) ?? [] }))
    .sort((a, b) => b.nodes.length - a.nodes.length);
}

/** Lays out each island by itself, so that unrelated flows never cross, and fills rows with them. */
export function layOut(part: Part, widthOf: (node: GraphNode) => number): Layout {
  const islands = islandsOf(part).map((island): Layout => {
    const tangled = island.nodes.length > MAX_BOXES || island.edges.length > 1.5 * MAX_BOXES;
    return (tangled ? inColumns : inLayers)(island, widthOf);
  });
  const area = islands.reduce((sum, { width, height }) => sum + (width + MARGIN) * (height + MARGIN), 0);
  const rowWidth = islands.reduce((widest, { width }) => Math.max(widest, width), Math.sqrt(area * 1.6));

  const { boxes, lines }: Pick<Layout, 'boxes' | 'lines'> = { boxes: [], lines: [] };
  let [left, top, right, bottom] = [MARGIN, MARGIN, MARGIN, MARGIN];
  for (const island of islands) {
    if (left + island.width > rowWidth + MARGIN) [left, top] = [MARGIN, bottom];
    const move = ({ x, y }: Point): Point => ({ x: x + left, y: y + top });
    for (const box of island.boxes) boxes.push({ ...box, ...move(box) });
    for (const { edge, points } of island.lines) lines.push({ edge, points: points.map(move) });
    right = Math.max(right, left + island.width + MARGIN);
    bottom = Math.max(bottom, top + island.height + MARGIN);
    left += island.width + 2 * MARGIN;
  }
  return { width: right, height: bottom, boxes, lines };
}
