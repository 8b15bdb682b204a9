/** @jsxImportSource preact */
import type { VNode } from 'preact';
import { useMemo, useRef, useState } from 'preact/hooks';
import { Badge, Empty, SearchBox } from '../../ui/index.js';
import { formatCount, formatTime } from '../format.js';
import type { Feed, SubscriptionGroup } from '../model.js';
import type { Flow } from './flows.js';
import { wordsOf } from './search.js';
import { counted } from './steps.js';
import { Table } from './table.js';
import { useAnswer } from './use-polling.js';

const POLL_MS = 1000;
const ROWS = 200;

interface Usage {
  readonly group: SubscriptionGroup;
  calls: number;
  failed: number;
  longest: number;
}

/** Counts the kept calls of each group. */
function usageOf(groups: readonly SubscriptionGroup[], flows: readonly Flow[]): Usage[] {
  const all = groups.map((group) => ({ group, calls: 0, failed: 0, longest: 0 }));
  const byHandler = new Map<string, Map<string, Usage>>();
  for (const usage of all) {
    const { handler, message } = usage.group;
    byHandler.set(handler, (byHandler.get(handler) ?? new Map<string, Usage>()).set(message, usage));
  }
  for (const send of flows.flatMap(({ sends }) => [...sends.values()])) {
    for (const { name, start, end = start, error } of send.calls) {
      const byMessage = byHandler.get(name);
      // A handler with one class also hears that class's subclasses.
      const usage = byMessage?.size === 1 ? [...byMessage.values()][0] : byMessage?.get(send.name);
      if (!usage) continue;
      usage.calls++;
      if (error) usage.failed++;
      usage.longest = Math.max(usage.longest, end - start);
    }
  }
  return all.sort((a, b) => b.group.count - a.group.count || a.group.message.localeCompare(b.group.message));
}

export function SubscriptionsTab({
  feed,
  flows,
  paused,
}: {
  feed: Feed;
  flows: readonly Flow[];
  paused: boolean;
}): VNode {
  const { answer, failure } = useAnswer(() => feed.subscriptions(), POLL_MS, paused);
  const [query, setQuery] = useState('');
  const noList = useRef(null);
  const all = useMemo(() => usageOf(answer?.groups ?? [], flows), [answer]);
  if (!answer) return <Empty title={failure ? 'No answer' : 'Reading the subscriptions'}>{failure}</Empty>;

  const words = wordsOf(query);
  const found = all.filter(({ group: { message, handler, channels } }) => {
    const text = [message, handler, ...channels].join('\n');
    return words.every((word) => word.test(text));
  });
  const total = answer.groups.reduce((sum, { count }) => sum + count, 0);
  const rows = found.slice(0, ROWS).map(({ group, calls, failed, longest }) => [
    <span class="line">
      <span class={`dot tone-${group.kind}`} title={group.kind} />
      <strong>{group.message}</strong>
    </span>,
    <>
      {group.handler} {group.channels.length > 0 && <span class="muted">on {group.channels.join(', ')}</span>}
    </>,
    formatCount(group.count),
    formatCount(group.weak),
    formatCount(calls),
    failed > 0 ? <Badge tone="error">{formatCount(failed)}</Badge> : '0',
    calls > 0 ? formatTime(longest) : '–',
  ]);

  return (
    <>
      <div class="toolbar">
        <SearchBox
          label="Search subscriptions"
          placeholder="Message or handler"
          value={query}
          onInput={setQuery}
          list={noList}
        />
        <span class="muted small">
          {counted(total, 'subscription')} · {formatCount(answer.running)} running · {formatCount(answer.queued)} queued
          · {formatCount(answer.held)} held
        </span>
      </div>
      {found.length > 0 ? (
        <div class="sheet" tabIndex={0}>
          <Table
            label="Subscriptions"
            texts={['Message', 'Handler']}
            figures={['Live', 'Weak', 'Calls', 'Failed', 'Longest']}
            rows={rows}
          />
          <p class="muted small">
            {found.length > ROWS && `These are ${ROWS} of ${formatCount(found.length)}: search for the others. `}
            Calls, failures and times are those of the kept sends. Handlers of notices are not recorded.
          </p>
        </div>
      ) : total > 0 ? (
        <Empty title="No subscription matches">Shorten the search.</Empty>
      ) : (
        <Empty title="Nothing is subscribed">
          List a class in the <code>subscribers</code> of <code>registerEventAggregator</code>, or resolve it.
        </Empty>
      )}
    </>
  );
}
