/** @jsxImportSource preact */
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { Badge, Empty } from '../../ui/index.js';
import { formatCount, formatTime } from '../format.js';
import { type Backlog, type Feed, LETTERS } from '../model.js';
import type { Place } from './address.js';
import { Banner } from './banner.js';
import { DeadLetters } from './dead-letters.js';
import { type Column, Table } from './table.js';
import { useAnswer } from './use-polling.js';

const POLL_MS = 2000;

/** The rows that are no handler's. */
const TIMED: Record<string, string | undefined> = { '(publishEvery)': 'schedules', '(publishLater)': 'timers' };

const COLUMNS: Column<Backlog>[] = [
  {
    heading: 'Handler',
    value: ({ handler }) => handler,
    cell: ({ handler, known, stalled }) => (
      <>
        <strong>{handler}</strong> {TIMED[handler] && <Badge>{TIMED[handler]}</Badge>}{' '}
        {stalled && <Badge tone="error">stalled</Badge>}{' '}
        {!known && <Badge tone="warning">no live process has it</Badge>}
      </>
    ),
  },
  { heading: 'Waiting', value: ({ waiting }) => waiting, cell: ({ waiting }) => formatCount(waiting) },
  {
    heading: 'Oldest',
    value: ({ oldestMs }) => oldestMs,
    cell: ({ oldestMs }) => (oldestMs > 0 ? formatTime(oldestMs) : '–'),
  },
  {
    heading: 'Dead',
    value: ({ dead }) => dead,
    cell: ({ dead }) => (dead > 0 ? <Badge tone="error">{formatCount(dead)}</Badge> : '0'),
  },
];

interface OutboxTabProps extends Place {
  readonly feed: Feed;
  readonly paused: boolean;
  /** Hears whether what is shown is old. */
  readonly onStale: (isStale: boolean) => void;
}

export function OutboxTab({ feed, paused, onStale, address, go }: OutboxTabProps): VNode {
  const [count, setCount] = useState(LETTERS);
  const [sort, setSort] = useState('Handler');
  const query = { search: address.letters, count };
  const { answer, failure } = useAnswer(() => feed.outbox(query), {
    everyMs: POLL_MS,
    paused,
    question: JSON.stringify(query),
  });
  const isStale = !!answer?.trouble;
  useEffect(() => {
    onStale(isStale);
    return () => onStale(false);
  }, [isStale]);

  if (answer === undefined) return <Empty title={failure ? 'No answer' : 'Reading the outbox'}>{failure}</Empty>;
  if (answer === null) {
    return (
      <Empty title="No outbox was given">
        To see the backlog and the dead letters of durable handlers, start the inspector with{' '}
        <code>{'{ outbox }'}</code>.
      </Empty>
    );
  }
  const { figures, ageMs, trouble, problems } = answer;
  return (
    <>
      {trouble && (
        <Banner tone="error">
          The outbox cannot be read{figures && `, so these figures are ${formatTime(ageMs)} old`}. {trouble}
        </Banner>
      )}
      <div class="sheet" tabIndex={0}>
        {problems.map((problem) => (
          <Banner key={problem} tone="warning">
            {problem}
          </Banner>
        ))}
        {figures && (
          <>
            <h2>Backlog</h2>
            {figures.backlog.length > 0 ? (
              <Table label="Backlog" columns={COLUMNS} rows={figures.backlog} sort={sort} onSort={setSort} />
            ) : (
              <p class="muted">
                There is no durable handler. List a class that has a <code>@Durable</code> method.
              </p>
            )}
            <DeadLetters figures={figures} onMore={() => setCount(count + LETTERS)} address={address} go={go} />
          </>
        )}
      </div>
    </>
  );
}
