/** @jsxImportSource preact */
import type { VNode } from 'preact';
import { useReducer, useState } from 'preact/hooks';
import { Badge, Page, Tabs, type Tone } from '../../ui/index.js';
import { formatCount } from '../format.js';
import type { Changes, Feed } from '../model.js';
import { usePlace } from './address.js';
import { Banner } from './banner.js';
import { FlowsTab } from './flows-tab.js';
import { Flows } from './flows.js';
import { OutboxTab } from './outbox-tab.js';
import { clockOf, counted } from './steps.js';
import { SubscriptionsTab } from './subscriptions-tab.js';
import { usePolling } from './use-polling.js';

const POLL_MS = 250;
const TABS = ['flows', 'subscriptions', 'outbox'] as const;
const TONES: Record<string, Tone> = { Live: 'ok', Stale: 'warning', Disconnected: 'error' };

export function App({ feed, inUrl }: { feed: Feed; inUrl: boolean }): VNode {
  const [flows] = useState(() => new Flows());
  const [, redraw] = useReducer<number, void>((count) => count + 1, 0);
  const place = usePlace(inUrl);
  const { address, go } = place;
  const tab = TABS.find((id) => id === address.tab) ?? 'flows';
  const [paused, setPaused] = useState(false);
  const [isStale, setStale] = useState(false);

  function apply(changes: Changes): void {
    if (flows.apply(changes, flows.find(address.flow))) redraw();
  }

  function closeLosses(): void {
    flows.losses = {};
    redraw();
  }

  const failure = usePolling(() => feed.changes(flows.status), apply, { everyMs: POLL_MS, paused });
  const { run, disposed, epoch, now, started, oldest } = flows.status;
  const { flows: lostFlows, sends: missed } = flows.losses;
  const connected = !run ? 'Connecting' : isStale ? 'Stale' : 'Live';
  const state = disposed ? 'Ended' : paused ? 'Paused' : failure ? 'Disconnected' : connected;

  return (
    <Page
      title="Inspector"
      header={
        <>
          <Badge tone={TONES[state]}>{state}</Badge>
          <span class="grow muted small clip">
            {oldest > 0 && 'The last '}
            {counted(flows.sends, 'send')}
          </span>
          <button type="button" class="button" onClick={() => setPaused(!paused)}>
            {paused ? 'Resume' : 'Pause'}
          </button>
        </>
      }
    >
      {state === 'Disconnected' && (
        <Banner tone="error">
          {failure} {run && `What is shown is from ${clockOf(epoch + now)}.`}
        </Banner>
      )}
      {state === 'Ended' && (
        <Banner tone="warning">
          The bus is disposed, so nothing more will be sent. To go on, start the inspector on a live one.
        </Banner>
      )}
      {(lostFlows !== undefined || missed !== undefined) && (
        <Banner tone="warning" onClose={closeLosses}>
          {lostFlows !== undefined &&
            `The application restarted at ${clockOf(epoch + started)}, and this is its new recording. ` +
              `The old one, with ${counted(lostFlows, 'flow')}, is gone. To keep one on screen, press Pause first. `}
          {missed !== undefined &&
            `This page missed ${counted(missed, 'send')} while it was paused, hidden or behind: the application keeps ` +
              `only the last ${formatCount(flows.status.added - oldest)}. Raise the inspector's limit to keep more.`}
        </Banner>
      )}
      <Tabs
        label="Views"
        tabs={[
          { id: 'flows', title: 'Flows', count: flows.list.length },
          { id: 'subscriptions', title: 'Subscriptions' },
          { id: 'outbox', title: 'Outbox' },
        ]}
        selected={tab}
        onSelect={(id) => go({ tab: id === 'flows' ? '' : id })}
      >
        {tab === 'flows' && <FlowsTab flows={flows} {...place} />}
        {tab === 'subscriptions' && <SubscriptionsTab feed={feed} paused={paused} since={epoch + started} {...place} />}
        {tab === 'outbox' && <OutboxTab feed={feed} paused={paused} onStale={setStale} {...place} />}
      </Tabs>
    </Page>
  );
}
