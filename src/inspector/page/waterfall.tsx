/** @jsxImportSource preact */
import { Fragment, type VNode } from 'preact';
import { useEffect, useMemo, useRef, useState } from 'preact/hooks';
import { Badge } from '../../ui/index.js';
import { formatCount, formatTime } from '../format.js';
import type { Status } from '../model.js';
import { type Flow, isUnheard } from './flows.js';
import { StepDetails } from './step-details.js';
import { clockOf, counted, notesOn, type Row, rowsOf, timeOf, toneOf } from './steps.js';

/** A long flow shows this many rows at a time, and as many later ones that went wrong. */
const PAGE = 100;
const MAX_INDENT = 10;

export function Waterfall({ flow, status, slowMs }: { flow: Flow; status: Status; slowMs: number }): VNode {
  const { summary } = flow;
  const { first, calls, running, failures } = summary;
  const failure = failures.first;
  const rows = useMemo(() => rowsOf(flow), [summary]);
  const [length, setLength] = useState(PAGE);
  // The flow's failure is open from the start, since it is what one came for.
  const [toggled, setToggled] = useState<ReadonlyMap<number, boolean>>(new Map());
  const section = useRef<HTMLElement>(null);

  // In a long flow or a narrow window the failure may be out of sight. A focus that came with the pick goes there too.
  useEffect(() => {
    const step = section.current!.querySelector<HTMLElement>('.step[aria-expanded=true]');
    for (const part of [section.current!.querySelector('.error'), step]) part?.scrollIntoView({ block: 'nearest' });
    if (section.current!.matches(':focus-within')) step?.focus({ preventScroll: true });
  }, []);

  const total = Math.max((running ? status.now : summary.end) - first.start, 0.001);
  const share = (ms: number): string => `${(100 * ms) / total}%`;
  const isSlow = ({ call }: Row): boolean => !!call && (!!call.slow || timeOf(call, status.now) >= slowMs);
  const later = rows.slice(length).filter((row) => row.step.error ?? (isUnheard(row.step) || isSlow(row)));
  const more = rows.length - length;

  function draw(row: Row): VNode {
    const { step, send, call, depth } = row;
    const { id, name, start } = step;
    const open = toggled.get(id) ?? id === failure?.id;
    const time = timeOf(step, status.now);
    const notes = notesOn(row, flow);
    const tone = notes.some((note) => note.tone === 'error')
      ? 'error'
      : isSlow(row) || isUnheard(step)
        ? 'warning'
        : toneOf(send);
    return (
      <Fragment key={id}>
        <button
          type="button"
          class={`step ${call ? 'call' : 'send'} tone-${tone}`}
          aria-expanded={open}
          onClick={() => setToggled(new Map(toggled).set(id, !open))}
        >
          <span class="line step-name" style={{ '--depth': Math.min(depth, MAX_INDENT) }}>
            {!call && <span class={`verb tone-${toneOf(send)}`}>{send.verb}</span>}
            <span class="clip" title={name}>
              {name}
            </span>
            {notes.map(({ text, tone }) => (
              <Badge tone={tone}>{text}</Badge>
            ))}
            {isSlow(row) && <Badge tone="warning">slow</Badge>}
          </span>
          <span class="track">
            <span class="bar" style={{ left: share(start - first.start), width: share(time) }} />
          </span>
          <span class="figure small">{formatTime(time)}</span>
        </button>
        {open && <StepDetails row={row} notes={notes} offset={start - first.start} payloads={status.payloads} />}
      </Fragment>
    );
  }

  return (
    <section class="waterfall" aria-label="Waterfall" ref={section}>
      <header>
        <h2 tabIndex={-1}>{first.name}</h2>
        <p class="muted small">
          Flow #{flow.id} · {clockOf(status.epoch + first.start)} · {counted(flow.sends.size, 'send')} ·{' '}
          {counted(calls, 'call')}
          {first.after !== undefined &&
            ` · sent by a timer, callback or promise that ${first.after} set up, perhaps for other work`}
          {first.causeSend !== undefined && ' · its start is no longer kept'}
        </p>
      </header>
      <div class="step axis muted" aria-hidden="true">
        <span />
        <span class="ticks">
          <span>0</span>
          <span>{formatTime(total / 2)}</span>
          <span>{formatTime(total)}</span>
        </span>
      </div>
      {rows.slice(0, length).map(draw)}
      {more > 0 && (
        <button type="button" class="button more" onClick={() => setLength(length + PAGE)}>
          Show {Math.min(PAGE, more)} more of {formatCount(more)}
        </button>
      )}
      {later.filter(({ step }, at) => at < PAGE || step === failure).map(draw)}
    </section>
  );
}
