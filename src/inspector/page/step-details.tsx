/** @jsxImportSource preact */
import { Fragment, type VNode } from 'preact';
import { formatTime } from '../format.js';
import { ErrorView } from './error-view.js';
import { counted, type Note, type Row } from './steps.js';

/** Names and their values. One without a value is left out. */
export function Facts({ facts }: { facts: Record<string, string | undefined> }): VNode {
  return (
    <dl>
      {Object.entries(facts)
        .filter(([, value]) => value !== undefined)
        .map(([name, value]) => (
          <Fragment key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </Fragment>
        ))}
    </dl>
  );
}

interface StepDetailsProps {
  readonly row: Row;
  readonly notes: readonly Note[];
  readonly offset: number;
  readonly payloads: boolean;
}

export function StepDetails({ row: { step, send, call }, notes, offset, payloads }: StepDetailsProps): VNode {
  const facts = {
    Started: `${formatTime(offset)} into the flow`,
    Handler: call?.name,
    Message: payloads ? undefined : send.name,
    Channel: send.channel,
    Id: send.messageId,
    Source: send.source,
    'Not kept': !call && send.omitted > 0 ? counted(send.omitted, 'more call') : undefined,
    Payload: send.payload,
    Metadata: send.metadata,
    Reply: send.reply,
  };
  return (
    <div class="details">
      {step.error && <ErrorView error={step.error} />}
      {notes.map(({ meaning }) => meaning && <p>{meaning}</p>)}
      {!call && send.verb === 'deliver' && <p>It was sent before the kept sends, or by another process.</p>}
      <Facts facts={facts} />
      {!payloads && (
        <p class="muted small">
          To see payloads, start the inspector with <code>payloads: true</code>.
        </p>
      )}
    </div>
  );
}
