/** @jsxImportSource preact */
import type { VNode } from 'preact';
import { useEffect, useMemo, useState } from 'preact/hooks';
import { Empty, Page, Split } from '../../ui/index.js';
import { useAddress } from './address.js';
import { Details } from './details.js';
import { Drawing } from './drawing.js';
import { isProblem, type Item, type MapIndex, MAX_BOXES } from './map-index.js';
import { Overview } from './overview.js';
import { search } from './search.js';
import { Sidebar } from './sidebar.js';
import { count } from './words.js';

const STEPS = [1, 2, 3, 4];

export function App({ map }: { map: MapIndex }): VNode {
  const { graph } = map;
  const [address, go] = useAddress();
  const { pick, text, kind, channel, problem } = address;
  const item = map.find(pick);
  const steps = STEPS.find((n) => String(n) === address.steps) ?? (item && isProblem(item) ? 1 : 2);
  const part = useMemo(() => item && map.around(item, steps), [item, steps]);
  const found = useMemo(
    () => ({ nodes: search(map, graph.nodes, address), problems: search(map, graph.problems, address) }),
    [text, kind, channel, problem],
  );

  const [picks, setPicks] = useState(0);
  function onPick(picked: Item): void {
    go({ pick: map.keyOf(picked) });
    setPicks(picks + 1);
  }

  useEffect(() => {
    function onKeyDown(event: KeyboardEvent): void {
      const box = document.querySelector('input')!;
      if (event.key === 'Escape') go({ pick: '', text: '', kind: '', channel: '', problem: '' });
      else if (event.key !== '/' || event.target === box) return;
      event.preventDefault();
      box.focus();
    }
    addEventListener('keydown', onKeyDown);
    return () => removeEventListener('keydown', onKeyDown);
  }, []);

  function main(): VNode {
    if (item && part) {
      return (
        <>
          <Details key={pick} map={map} item={item} onPick={onPick} onClose={() => go({ pick: '' })} />
          {part.nodes.length > 0 && (
            <Drawing
              name={`${steps} ${pick}`}
              part={part}
              mark="picked"
              marked={isProblem(item) ? item.nodes : [item.id]}
              onPick={onPick}
            >
              <select
                aria-label="Steps"
                value={steps}
                onChange={({ currentTarget }) => go({ steps: currentTarget.value })}
              >
                {STEPS.map((n) => (
                  <option value={n}>{count(n, 'step')}</option>
                ))}
              </select>
            </Drawing>
          )}
        </>
      );
    }
    if (pick) return <Empty title={`${pick} is not in this map`}>It may have been renamed. Pick from the list.</Empty>;
    if (graph.nodes.length === 0) {
      return (
        <Empty title="No messages in this project">Check that its tsconfig includes the files that use the bus.</Empty>
      );
    }
    const large = graph.nodes.length > MAX_BOXES;
    if (large && !address.all) return <Overview map={map} onPick={onPick} onDraw={() => go({ all: '1' })} />;
    const matches = text.trim() || kind || channel || problem ? found.nodes : [];
    return (
      <Drawing
        name="all"
        part={graph}
        mark="match"
        marked={matches.flatMap((it) => (isProblem(it.item) ? [] : it.item.id))}
        onPick={onPick}
      >
        {large && (
          <button class="button" onClick={() => go({ all: '' })}>
            Overview
          </button>
        )}
      </Drawing>
    );
  }

  return (
    <Page title="Event map" header={<span class="muted">{graph.summary}</span>}>
      <Split
        picked={item ? pick : ''}
        picks={picks}
        focusFollows
        side={<Sidebar map={map} found={found} address={address} go={go} onPick={onPick} />}
      >
        {main()}
      </Split>
    </Page>
  );
}
