/** @jsxImportSource preact */
import type { VNode } from 'preact';
import { useMemo, useRef } from 'preact/hooks';
import { Badge, Empty, List, type ListHandle, SearchBox, Tabs } from '../../ui/index.js';
import type { Address, Go } from './address.js';
import { isProblem, type Item, type MapIndex } from './map-index.js';
import { channelsOf, type Found, problemTagsOf } from './search.js';
import { kindOf, toneOf } from './words.js';

interface SidebarProps {
  readonly map: MapIndex;
  readonly found: Record<'nodes' | 'problems', readonly Found[]>;
  readonly address: Address;
  readonly go: Go;
  readonly onPick: (item: Item) => void;
}

export function Sidebar({ map, found, address, go, onPick }: SidebarProps): VNode {
  const { text, kind, channel, problem } = address;
  const list = useRef<ListHandle>(null);
  const choices = useMemo(() => {
    const { nodes, problems } = map.graph;
    return {
      kind: [...new Set(nodes.map(kindOf))],
      channel: [...new Set(nodes.flatMap((node) => channelsOf(map, node)))].sort(),
      problem: [...new Set([...problems, ...nodes].flatMap((item) => problemTagsOf(map, item)))],
    };
  }, [map]);
  // A search that finds only problems, such as the file of a syntax error, shows them.
  const tab = address.tab || (found.nodes.length === 0 && found.problems.length > 0 ? 'problems' : 'nodes');
  const items = tab === 'problems' ? found.problems : found.nodes;
  const first = found.problems[0]?.item;

  return (
    <>
      <div class="toolbar filters">
        <SearchBox
          label="Search"
          placeholder="Search names, files, channels"
          value={text}
          onInput={(value) => go({ text: value, tab: '' })}
          list={list}
        />
        {(['kind', 'channel', 'problem'] as const).map((name) => {
          const label = name[0].toUpperCase() + name.slice(1);
          // A link may name a value that this map lacks. It must be possible to see it and to clear it.
          const values = [...new Set([...choices[name], address[name]])].filter(Boolean);
          return (
            values.length > 0 && (
              <select
                aria-label={label}
                class={address[name] ? 'set' : ''}
                value={address[name]}
                onChange={({ currentTarget }) => go({ [name]: currentTarget.value })}
              >
                <option value="">{label}</option>
                {values.map((value) => (
                  <option value={value}>{value}</option>
                ))}
              </select>
            )
          );
        })}
      </div>
      <Tabs
        label="Lists"
        tabs={[
          { id: 'nodes', title: 'Messages and code', count: found.nodes.length },
          { id: 'problems', title: 'Problems', count: found.problems.length, tone: first?.severity },
        ]}
        selected={tab === 'problems' ? tab : 'nodes'}
        onSelect={(id) => go({ tab: id })}
      >
        <List
          key={tab}
          label="Results"
          items={items}
          keyOf={({ item }) => map.keyOf(item)}
          rowHeight={tab === 'problems' ? 72 : 48}
          row={Row}
          selected={address.pick}
          onPick={({ item }) => onPick(item)}
          query={[text, kind, channel, problem].join('\n')}
          handle={list}
          empty={
            text || kind || channel || problem ? (
              <Empty title="Nothing found">Try fewer words, or press Escape to clear the search and the filters.</Empty>
            ) : (
              <Empty title={tab === 'problems' ? 'No problems' : 'No messages'} />
            )
          }
        />
      </Tabs>
    </>
  );
}

function Row({ item, clue }: Found): VNode {
  if (isProblem(item)) {
    return (
      <>
        <div class="line">
          <Badge tone={item.severity}>{item.code}</Badge>
          <span class="muted small clip">{item.place}</span>
        </div>
        <span class="two-lines">{item.text}</span>
      </>
    );
  }
  return (
    <>
      <div class="line">
        <span class={`dot ${item.kind} tone-${toneOf(item)}`} />
        <span class="name clip grow" title={item.name}>
          {item.name}
        </span>
        {item.severity ? (
          <Badge tone={item.severity}>{item.severity}</Badge>
        ) : (
          item.remark && <Badge tone="warning">no handler</Badge>
        )}
      </div>
      <span class="muted small clip indent">{clue ?? `${kindOf(item)} · ${item.place}`}</span>
    </>
  );
}
