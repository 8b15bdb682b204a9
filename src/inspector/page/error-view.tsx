/** @jsxImportSource preact */
import { Fragment, type VNode } from 'preact';
import type { ErrorPart, ErrorText } from '../model.js';
import { counted } from './steps.js';

/** A frame of the runtime or of a library, which is seldom where the fault is. */
const FOREIGN_FRAME = /node_modules|node:|<anonymous>\)/;
/** A longer message is folded to its two ends. */
const MESSAGE_LENGTH = 1200;

/** The error and each of its causes. Every message is in view, and every stack is folded to its most telling frame. */
export function ErrorView({ error: { parts, omitted } }: { error: Pick<ErrorText, 'parts' | 'omitted'> }): VNode {
  return (
    <>
      {parts.map((part, at) => (
        <Fragment key={at}>
          {omitted > 0 && at === parts.length / 2 && <p class="muted">{counted(omitted, 'cause')} here, not kept.</p>}
          <Part part={part} prefix={at > 0 ? 'Caused by: ' : ''} />
        </Fragment>
      ))}
    </>
  );
}

function Part({ part: { message, stack, fields, hidden }, prefix }: { part: ErrorPart; prefix: string }): VNode {
  const frames = stack.split('\n').filter(Boolean);
  const isLong = message.length > MESSAGE_LENGTH;
  const ends = isLong ? `${message.slice(0, MESSAGE_LENGTH / 4)} … ${message.slice(-MESSAGE_LENGTH / 4)}` : message;
  return (
    <div class="error">
      <strong>{prefix + ends}</strong>
      {isLong && (
        <details>
          <summary>The whole message</summary>
          {message}
        </details>
      )}
      {fields !== undefined && <p>{fields}</p>}
      {hidden !== undefined && <p class="muted">Fields that only `payloads: true` shows: {hidden}</p>}
      {frames.length > 0 && (
        <details>
          <summary>{(frames.find((frame) => !FOREIGN_FRAME.test(frame)) ?? frames[0]).trim()}</summary>
          {frames.map((frame) => (
            <p class={FOREIGN_FRAME.test(frame) ? 'muted' : undefined}>{frame}</p>
          ))}
        </details>
      )}
    </div>
  );
}
