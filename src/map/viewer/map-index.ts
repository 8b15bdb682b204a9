// The graph, arranged for the questions that the page asks.
import { groupBy } from '../analysis/model.js';
import type { Graph, GraphEdge, GraphNode, GraphProblem } from '../formats/graph.js';

/** What can be picked. */
export type Item = GraphNode | GraphProblem;

export const isProblem = (item: Item): item is GraphProblem => 'code' in item;

export interface Part {
  readonly nodes: readonly GraphNode[];
  readonly edges: readonly GraphEdge[];
}

/** More than this cannot be read at a glance. */
export const MAX_BOXES = 120;

export class MapIndex {
  private readonly keys = new Map<Item, string>();
  private readonly items = new Map<string, Item>();
  private readonly edges: Record<'from' | 'to', Map<number, GraphEdge[]>>;
  private readonly problems: Map<number, { problem: GraphProblem }[]>;

  constructor(readonly graph: Graph) {
    const { nodes, edges, problems } = graph;
    this.edges = { from: groupBy(edges, ({ from }) => from), to: groupBy(edges, ({ to }) => to) };
    const blamed = problems.flatMap((problem) => problem.nodes.map((id) => ({ id, problem })));
    this.problems = groupBy(blamed, ({ id }) => id);
    const nameOf = (item: Item): string => (isProblem(item) ? `${item.code} at ${item.place}` : item.name);
    for (const [name, namesakes] of groupBy([...nodes, ...problems], nameOf)) {
      for (const [at, item] of namesakes.entries()) {
        const key = at === 0 ? name : `${name}~${at + 1}`;
        this.keys.set(item, key);
        this.items.set(key, item);
      }
    }
  }

  /** A name and no number, so that a link still works when the map has been made again. */
  readonly keyOf = (item: Item): string => this.keys.get(item)!;

  find(key: string): Item | undefined {
    return this.items.get(key);
  }

  /** The edges that have this node at that end. */
  edgesAt(end: 'from' | 'to', { id }: GraphNode): readonly GraphEdge[] {
    return this.edges[end].get(id) ?? [];
  }

  edgesOf(node: GraphNode): GraphEdge[] {
    return [...this.edgesAt('to', node), ...this.edgesAt('from', node)];
  }

  problemsOf({ id }: GraphNode): GraphProblem[] {
    return this.problems.get(id)?.map(({ problem }) => problem) ?? [];
  }

  /** The node or the problem's nodes, with what leads to them and what follows. A step too many to read is left out. */
  around(item: Item, steps: number): Part {
    const { nodes, edges } = this.graph;
    const start = isProblem(item) ? item.nodes : [item.id];
    const next = (ids: readonly number[], end: 'from' | 'to'): number[] => [
      ...new Set(ids.flatMap((id) => this.edgesAt(end, nodes[id]).map((it) => (end === 'from' ? it.to : it.from)))),
    ];
    let shown = new Set(start);
    let [before, after] = [start, start];
    for (let step = 0; step < steps; step++) {
      [before, after] = [next(before, 'to'), next(after, 'from')];
      const more = new Set([...shown, ...before, ...after]);
      if (step > 0 && more.size > MAX_BOXES) break;
      shown = more;
    }
    return {
      nodes: nodes.filter(({ id }) => shown.has(id)),
      edges: edges.filter(({ from, to }) => shown.has(from) && shown.has(to)),
    };
  }
}
