/** @jsxImportSource preact */
import { Fragment, type VNode } from 'preact';
import { errorsIn, formatTime } from '../format.js';
import { counted, OUTCOMES, type Row } from './steps.js';

/** A frame of the runtime or of a library, which is seldom where the fault is. */
const FOREIGN_FRAME = /^\s+at .*(node_modules|node:|<anonymous>\))/;

/** Each cause has a box of its own, or it would be out of sight below the frames of the error before it. */
export function Stack({ text }: { text: string }): VNode {
  return (
    <>
      {errorsIn(text).map(([title, ...lines]) => (
        <pre class="stack" tabIndex={0}>
          <strong>{title}</strong>
          {lines.map((line) => (
            <span class={FOREIGN_FRAME.test(line) ? 'muted' : undefined}>{`\n${line}`}</span>
          ))}
        </pre>
      ))}
    </>
  );
}

export function StepDetails({ row, offset, payloads }: { row: Row; offset: number; payloads: boolean }): VNode {
  const { step, send, call } = row;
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
  const { meaning } = OUTCOMES[step.outcome];
  return (
    <div class="details">
      {step.error && <Stack text={step.error.stack} />}
      {meaning && <p>{meaning}</p>}
      {!call && send.verb === 'deliver' && <p>It was sent before the kept sends, or by another process.</p>}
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
      {!payloads && (
        <p class="muted small">
          To see payloads, start the inspector with <code>payloads: true</code>.
        </p>
      )}
    </div>
  );
}
