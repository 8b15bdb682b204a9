/** @jsxImportSource preact */
import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { Badge, Empty, SearchBox } from '../../ui/index.js';
import { formatCount, formatTime } from '../format.js';
import type { Feed, SubscriptionGroup, Use } from '../model.js';
import { wordsOf } from '../search.js';
import type { Place } from './address.js';
import { clockOf, counted } from './steps.js';
import { type Column, Table } from './table.js';
import { useAnswer } from './use-polling.js';

const POLL_MS = 1000;
const PAGE = 200;

function figureColumn(
  heading: string,
  figure: (use: Use) => number | undefined,
  show: (value: number, use: Use) => ComponentChildren,
): Column<SubscriptionGroup> {
  const value = ({ use }: SubscriptionGroup): number => (use && figure(use)) ?? -1;
  return { heading, value, cell: (group) => (value(group) < 0 ? '–' : show(value(group), group.use!)) };
}

const COLUMNS: Column<SubscriptionGroup>[] = [
  {
    heading: 'Message',
    value: ({ message }) => message,
    cell: ({ kind, message }) => (
      <span class="line">
        <span class={`dot tone-${kind}`} title={kind} />
        <strong>{message}</strong>
      </span>
    ),
  },
  {
    heading: 'Handler',
    value: ({ handler }) => handler,
    cell: ({ handler, channels, count, use, isDurable }) => (
      <>
        {handler} {channels.length > 0 && <span class="muted">on {channels.join(', ')} </span>}
        {count === 0 && <Badge>ended</Badge>}
        {isDurable ? <Badge>durable</Badge> : !use && <Badge>not counted</Badge>}
      </>
    ),
  },
  { heading: 'Live', value: ({ count }) => count, cell: ({ count }) => formatCount(count) },
  { heading: 'Weak', value: ({ weak }) => weak, cell: ({ weak }) => formatCount(weak) },
  figureColumn('Calls', ({ calls }) => calls, formatCount),
  figureColumn(
    'Failed',
    ({ failed }) => failed,
    (count) => (count > 0 ? <Badge tone="error">{formatCount(count)}</Badge> : '0'),
  ),
  figureColumn('Running', ({ running }) => running, formatCount),
  figureColumn('Mean', ({ meanMs }) => meanMs, formatTime),
  figureColumn(
    'Longest',
    ({ calls, longestMs, runningMs }) => (calls > 0 ? Math.max(longestMs, runningMs) : undefined),
    (ms, { longestMs }) => formatTime(ms) + (ms > longestMs ? '…' : ''),
  ),
];

interface SubscriptionsTabProps extends Place {
  readonly feed: Feed;
  readonly paused: boolean;
  /** The date at which the recording began. */
  readonly since: number;
}

export function SubscriptionsTab({ feed, paused, since, address, go }: SubscriptionsTabProps): VNode {
  const { answer, failure } = useAnswer(() => feed.subscriptions(), { everyMs: POLL_MS, paused });
  const [length, setLength] = useState(PAGE);
  if (!answer) return <Empty title={failure ? 'No answer' : 'Reading the subscriptions'}>{failure}</Empty>;

  const { groups, forgotten, queued, held } = answer;
  const words = wordsOf(address.handlers);
  const found = groups
    .filter(({ message, handler, channels }) =>
      words.every((word) => word.test([message, handler, ...channels].join('\n'))),
    )
    .sort((a, b) => a.message.localeCompare(b.message));
  const total = groups.reduce((sum, { count }) => sum + count, 0);
  const running = groups.reduce((sum, { use }) => sum + (use?.running ?? 0), 0);

  return (
    <>
      <div class="toolbar">
        <SearchBox
          label="Search subscriptions"
          placeholder="Message or handler"
          value={address.handlers}
          onInput={(handlers) => go({ handlers })}
        />
        <span class="muted small">
          {counted(total, 'subscription')} · {formatCount(running)} running · {formatCount(queued)} queued ·{' '}
          {formatCount(held)} held
        </span>
      </div>
      {found.length > 0 ? (
        <div class="sheet" tabIndex={0}>
          <Table
            label="Subscriptions"
            columns={COLUMNS}
            rows={found}
            length={length}
            sort={address.sort || 'Live'}
            onSort={(sort) => go({ sort })}
          />
          {found.length > length && (
            <button type="button" class="button more" onClick={() => setLength(length + PAGE)}>
              Show {Math.min(PAGE, found.length - length)} more of {formatCount(found.length - length)}
            </button>
          )}
          <p class="muted small">
            The figures count every call since {clockOf(since)}, also of sends that are no longer kept. Each attempt is
            a call, and Failed includes errors that were caught. A time with … is still running. A durable handler has
            the calls of this process alone.
            {forgotten > 0 && ` Of the handlers that have ended, ${formatCount(forgotten)} are no longer listed.`}
          </p>
        </div>
      ) : groups.length > 0 ? (
        <Empty title="No subscription matches">Shorten the search.</Empty>
      ) : (
        <Empty title="Nothing is subscribed">
          List a class in the <code>subscribers</code> of <code>registerEventAggregator</code>, or resolve it.
        </Empty>
      )}
    </>
  );
}
