/** @jsxImportSource preact */
import type { VNode } from 'preact';
import { useReducer, useRef, useState } from 'preact/hooks';
import { Badge, Page, Tabs } from '../../ui/index.js';
import type { Changes, Feed } from '../model.js';
import { type Filter, FlowsTab } from './flows-tab.js';
import { type Flow, Flows } from './flows.js';
import { OutboxTab } from './outbox-tab.js';
import { counted } from './steps.js';
import { SubscriptionsTab } from './subscriptions-tab.js';
import { usePolling } from './use-polling.js';

const POLL_MS = 250;

export function App({ feed }: { feed: Feed }): VNode {
  const [flows] = useState(() => new Flows());
  const [, redraw] = useReducer<number, void>((count) => count + 1, 0);
  const [tab, setTab] = useState<'flows' | 'subscriptions' | 'outbox'>('flows');
  const [paused, setPaused] = useState(false);
  const [filter, setFilter] = useState<Filter>({ query: '', marks: [], slowMs: 100 });
  const chosen = useRef<Flow | undefined>(undefined);

  function choose(flow: Flow | undefined): void {
    chosen.current = flow;
    redraw();
  }

  function apply(changes: Changes): void {
    if (!flows.apply(changes, chosen.current)) return;
    choose(chosen.current && flows.has(chosen.current) ? chosen.current : undefined);
  }

  const failure = usePolling(() => feed.changes(flows.status), apply, POLL_MS, paused);
  const { run, disposed } = flows.status;
  const state = disposed ? 'Ended' : paused ? 'Paused' : failure ? 'Disconnected' : run ? 'Live' : 'Connecting';

  return (
    <Page
      title="Inspector"
      header={
        <>
          <Badge tone={state === 'Live' ? 'ok' : state === 'Disconnected' ? 'error' : 'plain'}>{state}</Badge>
          <span class="grow muted small clip">{counted(flows.sends, 'send')}</span>
          <button type="button" class="button" onClick={() => setPaused(!paused)}>
            {paused ? 'Resume' : 'Pause'}
          </button>
        </>
      }
    >
      {state === 'Disconnected' && (
        <p class="banner tone-error" role="alert">
          {failure}
        </p>
      )}
      {state === 'Ended' && (
        <p class="banner tone-warning" role="alert">
          The bus is disposed, so nothing more will be sent. To go on, start the inspector on a live one.
        </p>
      )}
      <Tabs
        label="Views"
        tabs={[
          { id: 'flows', title: 'Flows', count: flows.list.length },
          { id: 'subscriptions', title: 'Subscriptions' },
          { id: 'outbox', title: 'Outbox' },
        ]}
        selected={tab}
        onSelect={setTab}
      >
        {tab === 'flows' && (
          <FlowsTab flows={flows} filter={filter} onFilter={setFilter} chosen={chosen.current} onChoose={choose} />
        )}
        {tab === 'subscriptions' && <SubscriptionsTab feed={feed} flows={flows.list} paused={paused} />}
        {tab === 'outbox' && <OutboxTab feed={feed} paused={paused} />}
      </Tabs>
    </Page>
  );
}
