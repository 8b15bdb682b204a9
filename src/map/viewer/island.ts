// Two ways to place the boxes of one connected graph.
import * as dagre from '@dagrejs/dagre';
import { groupBy } from '../analysis/model.js';
import type { GraphEdge, GraphNode } from '../formats/graph.js';
import type { Part } from './map-index.js';

export interface Point {
  readonly x: number;
  readonly y: number;
}

export interface Layout {
  readonly width: number;
  readonly height: number;
  /** Each point is the middle of its box. */
  readonly boxes: (Point & { readonly node: GraphNode; readonly width: number })[];
  readonly lines: { readonly edge: GraphEdge; readonly points: Point[] }[];
}

// The library's own declarations do not resolve under Node's rules for modules.
interface DagreGraph {
  setGraph(options: object): void;
  setNode(id: string, size: { width: number; height: number }): void;
  setEdge(from: string, to: string, label: object): void;
  graph(): { width: number; height: number };
  node(id: string): Point & { width: number };
  edge(from: string, to: string): { points: Point[] };
}
const { Graph, layout } = dagre as { Graph: new () => DagreGraph; layout: (graph: DagreGraph) => void };

export const BOX_HEIGHT = 30;
const ROW_GAP = 12;

/** Leads the arrows around the boxes, with few crossings. It takes seconds for a thousand boxes. */
export function inLayers({ nodes, edges }: Part, widthOf: (node: GraphNode) => number): Layout {
  const graph = new Graph();
  graph.setGraph({ rankdir: 'LR', nodesep: ROW_GAP, edgesep: 6, ranksep: 44 });
  for (const node of nodes) graph.setNode(String(node.id), { width: widthOf(node), height: BOX_HEIGHT });
  for (const { from, to } of edges) graph.setEdge(String(from), String(to), {});
  layout(graph);

  const lines = edges.map((edge) => {
    const { points } = graph.edge(String(edge.from), String(edge.to));
    const [from, to] = [graph.node(String(edge.from)), graph.node(String(edge.to))];
    // From side to side. The library aims at the middles, which leads behind the boxes above and below.
    const [side, drop] = from.x < to.x ? [0.5, 0] : [-0.5, 6];
    const shift = (end: Point, next: Point): number => end.y + (next.y < end.y ? -drop : drop);
    points[0] = { x: from.x + from.width * side, y: shift(from, points[1]) };
    points[points.length - 1] = { x: to.x - to.width * side, y: shift(to, points.at(-2)!) };
    return { edge, points };
  });
  const { width, height } = graph.graph();
  return { width, height, lines, boxes: nodes.map((node) => ({ ...graph.node(String(node.id)), node })) };
}

/** The ids of the nodes, each with its distance from where a flow starts. */
function depthsOf({ nodes, edges }: Part): Map<number, number> {
  const following = groupBy(edges, ({ from }) => from);
  const reached = new Set(edges.map(({ to }) => to));
  const depths = new Map<number, number>();
  // A cycle that nothing leads to has no start, so any node will do after the true ones.
  for (const group of [nodes.filter(({ id }) => !reached.has(id)), ...nodes.map((node) => [node])]) {
    const queue = group.map(({ id }) => id).filter((id) => !depths.has(id));
    for (const id of queue) depths.set(id, 0);
    for (const id of queue) {
      for (const { to } of following.get(id) ?? []) {
        if (depths.has(to)) continue;
        depths.set(to, depths.get(id)! + 1);
        queue.push(to);
      }
    }
  }
  return depths;
}

/** A column for each distance from the start, and arrows that go straight there. It takes linear time. */
export function inColumns(part: Part, widthOf: (node: GraphNode) => number): Layout {
  const GAP = 160;
  const byId = new Map(part.nodes.map((node) => [node.id, node]));
  const columns = [...groupBy(depthsOf(part), ([, depth]) => depth).values()];
  const height = Math.max(...columns.map(({ length }) => length)) * (BOX_HEIGHT + ROW_GAP);
  const boxes = new Map<number, Layout['boxes'][number]>();
  let left = 0;
  for (const column of columns) {
    const sized = column.map(([id]) => ({ node: byId.get(id)!, width: widthOf(byId.get(id)!) }));
    const widest = Math.max(...sized.map(({ width }) => width));
    for (const [row, box] of sized.entries()) {
      const y = height / 2 + (row - (sized.length - 1) / 2) * (BOX_HEIGHT + ROW_GAP);
      boxes.set(box.node.id, { ...box, x: left + widest / 2, y });
    }
    left += widest + GAP;
  }
  const lines = part.edges.map((edge) => {
    const [from, to] = [boxes.get(edge.from)!, boxes.get(edge.to)!];
    const [start, end] = [from.x + from.width / 2, to.x - to.width / 2];
    const xs = [start, start + GAP / 4, end - GAP / 4, end];
    return { edge, points: xs.map((x, at) => ({ x, y: at < 2 ? from.y : to.y })) };
  });
  return { width: left - GAP, height, boxes: [...boxes.values()], lines };
}
