/** @jsxImportSource preact */
import type { VNode } from 'preact';
import { Badge, Empty } from '../../ui/index.js';
import { formatCount, formatTime } from '../format.js';
import type { Feed } from '../model.js';
import { Stack } from './step-details.js';
import { Table } from './table.js';
import { useAnswer } from './use-polling.js';

const POLL_MS = 2000;

export function OutboxTab({ feed, paused }: { feed: Feed; paused: boolean }): VNode {
  const { answer, failure } = useAnswer(() => feed.outbox(), POLL_MS, paused);
  if (!answer) return <Empty title={failure ? 'No answer' : 'Reading the outbox'}>{failure}</Empty>;
  if (answer.state === 'absent') {
    return (
      <Empty title="No outbox was given">
        To see the backlog and the dead letters of durable handlers, start the inspector with{' '}
        <code>{'{ outbox }'}</code>.
      </Empty>
    );
  }
  if (answer.state === 'failed') {
    return (
      <Empty title="The outbox cannot be read">Check that it is open and its database is up. {answer.error}</Empty>
    );
  }

  const { backlog, deadLetters } = answer;
  const dead = backlog.reduce((sum, each) => sum + each.dead, 0);
  const rows = backlog.map(({ handler, known, waiting, dead, oldestMs }) => [
    <>
      <strong>{handler}</strong> {!known && <Badge tone="warning">not in this process</Badge>}
    </>,
    formatCount(waiting),
    waiting > 0 ? formatTime(oldestMs) : '–',
    dead > 0 ? <Badge tone="error">{formatCount(dead)}</Badge> : '0',
  ]);
  return (
    <div class="sheet" tabIndex={0}>
      <h2>Backlog</h2>
      {rows.length > 0 ? (
        <Table label="Backlog" texts={['Handler']} figures={['Waiting', 'Oldest', 'Dead']} rows={rows} />
      ) : (
        <p class="muted">
          There is no durable handler. List a class that has a <code>@Durable</code> method.
        </p>
      )}
      <h2>Dead letters</h2>
      {deadLetters.length === 0 ? (
        <p class="muted">No handler has given up on an event.</p>
      ) : (
        <p class="muted small">
          {dead > deadLetters.length && `These are ${deadLetters.length} of ${formatCount(dead)}. `}
          Once the cause is mended, <code>outbox.replayDeadLetters()</code> runs them again.
        </p>
      )}
      <div>
        {deadLetters.map(({ handler, id, type, payload, error }) => (
          <details key={`${handler} ${id}`} class="letter">
            <summary>
              <strong>{handler}</strong> <span class="muted">{type}</span>{' '}
              <span class="reason">{error.split('\n')[0]}</span>
            </summary>
            <div class="details">
              <Stack text={error} />
              <dl>
                <dt>Id</dt>
                <dd>{id}</dd>
                {payload !== undefined && <dt>Payload</dt>}
                {payload !== undefined && <dd>{payload}</dd>}
              </dl>
            </div>
          </details>
        ))}
      </div>
    </div>
  );
}
