/** @jsxImportSource preact */
import type { VNode } from 'preact';
import { groupBy } from '../analysis/model.js';
import type { GraphNode } from '../formats/graph.js';
import { Links } from './links.js';
import type { Item, MapIndex } from './map-index.js';
import { count, kindOf, toneOf } from './words.js';

const TOP = 6;

/** The first view of a map that is too large to read as one drawing: what it has, and where to start. */
export function Overview(props: { map: MapIndex; onPick: (item: Item) => void; onDraw: () => void }): VNode {
  const { map, onPick, onDraw } = props;
  const { nodes, problems } = map.graph;
  const messages = nodes.filter(({ kind }) => kind !== 'code');
  const top = (among: GraphNode[], end: 'from' | 'to', noun: string): { item: Item; lines: string[] }[] =>
    among
      .map((item) => ({ item, n: map.edgesAt(end, item).length }))
      .filter(({ n }) => n > 0)
      .sort((a, b) => b.n - a.n)
      .slice(0, TOP)
      .map(({ item, n }) => ({ item, lines: [`${count(n, noun)} · ${item.place}`] }));
  const code = nodes.filter(({ kind }) => kind === 'code');
  const first = problems.slice(0, 3).map((item) => ({ item, lines: [item.place] }));

  return (
    <section class="details overview" aria-label="Overview">
      <div class="title">
        <div class="grow">
          <h2>Where to start</h2>
          <p class="muted">Pick a message or a handler, here or from the list, to see the flow around it.</p>
        </div>
        <button class="button" onClick={onDraw}>
          Draw all {nodes.length.toLocaleString('en')} boxes
        </button>
      </div>
      <div class="tiles">
        {[...groupBy(nodes, kindOf)].map(([kind, group]) => (
          <p class={`tile tone-${toneOf(group[0])}`}>
            <strong>{group.length.toLocaleString('en')}</strong> {group.length === 1 ? kind : `${kind}s`}
          </p>
        ))}
      </div>
      <div class="columns">
        <Links title="Most handled" links={top(messages, 'from', 'handler')} onPick={onPick} />
        <Links title="Most sent" links={top(messages, 'to', 'sender')} onPick={onPick} />
        <Links title="Sends the most" links={top(code, 'from', 'message')} onPick={onPick} />
      </div>
      <Links title={problems.length > first.length ? 'First problems' : 'Problems'} links={first} onPick={onPick} />
    </section>
  );
}
