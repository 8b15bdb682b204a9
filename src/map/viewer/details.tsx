/** @jsxImportSource preact */
import type { VNode } from 'preact';
import { Badge } from '../../ui/index.js';
import type { GraphNode, GraphProblem } from '../formats/graph.js';
import { Links } from './links.js';
import { isProblem, type Item, type MapIndex } from './map-index.js';
import { toneOf } from './words.js';

interface Props<T> {
  readonly map: MapIndex;
  readonly item: T;
  readonly onPick: (item: Item) => void;
}

export function Details(props: Props<Item> & { onClose: () => void }): VNode {
  const { map, item, onPick, onClose } = props;
  return (
    <section class="details" aria-label="Details">
      <div class="title">
        <h2 tabIndex={-1}>{isProblem(item) ? item.code : item.name}</h2>
        {isProblem(item) ? (
          <Badge tone={item.severity}>{item.severity}</Badge>
        ) : (
          <Badge tone={toneOf(item)}>{item.description}</Badge>
        )}
        <code class="muted grow">{item.place}</code>
        <button class="button" onClick={onClose}>
          Show all
        </button>
      </div>
      {isProblem(item) ? (
        <OfProblem map={map} item={item} onPick={onPick} />
      ) : (
        <OfNode map={map} item={item} onPick={onPick} />
      )}
    </section>
  );
}

function OfProblem({ map, item, onPick }: Props<GraphProblem>): VNode {
  const links = item.nodes.map((id) => map.graph.nodes[id]).map((node) => ({ item: node, lines: [node.place] }));
  return (
    <div class="columns">
      <p>{item.text}</p>
      <Links title="Concerns" links={links} onPick={onPick} />
    </div>
  );
}

function OfNode({ map, item, onPick }: Props<GraphNode>): VNode {
  const neighbours = (own: 'from' | 'to', other: 'from' | 'to'): { item: Item; lines: string[] }[] =>
    map.edgesAt(own, item).map((edge) => ({
      item: map.graph.nodes[edge[other]],
      lines: edge.sites.map(({ place, notes }) => (notes ? `${place} · ${notes}` : place)),
    }));
  const problems = map.problemsOf(item).map((problem) => ({ item: problem, lines: [problem.place] }));
  const [before, after] =
    item.kind === 'code'
      ? [{ title: 'Handles' }, { title: 'Sends' }]
      : [
          { title: 'Sent by', none: item.sentBy ? `The ${item.sentBy}` : 'No sender in this project' },
          { title: 'Handled by', none: 'No handler in this project' },
        ];
  return (
    <>
      <Links title="Problems" links={problems} onPick={onPick} />
      <div class="columns">
        <Links {...before} links={neighbours('to', 'from')} onPick={onPick} />
        <Links {...after} links={neighbours('from', 'to')} onPick={onPick} />
      </div>
    </>
  );
}
