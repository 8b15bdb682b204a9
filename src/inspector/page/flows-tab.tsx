/** @jsxImportSource preact */
import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import { Badge, Empty, List, type ListHandle, SearchBox, Split } from '../../ui/index.js';
import { formatCount, formatTime } from '../format.js';
import type { Status } from '../model.js';
import type { Flow, Flows } from './flows.js';
import { wordsOf } from './search.js';
import { clockOf, counted, toneOf } from './steps.js';
import { Waterfall } from './waterfall.js';

const MARKS = ['failed', 'slow', 'unheard'] as const;
type Mark = (typeof MARKS)[number];
const SLOW_CHOICES = [1, 16, 100, 1000, 10_000];

export interface Filter {
  readonly query: string;
  /** A flow needs one of these, if there are any. */
  readonly marks: readonly Mark[];
  readonly slowMs: number;
}

interface FlowsTabProps {
  readonly flows: Flows;
  readonly filter: Filter;
  readonly onFilter: (filter: Filter) => void;
  readonly chosen: Flow | undefined;
  readonly onChoose: (flow: Flow) => void;
}

const markTone = (mark: Mark): 'error' | 'warning' => (mark === 'failed' ? 'error' : 'warning');

export function FlowsTab({ flows: { list, status }, filter, onFilter, chosen, onChoose }: FlowsTabProps): VNode {
  const { query, marks, slowMs } = filter;
  const handle = useRef<ListHandle>(null);
  const has = (flow: Flow, mark: Mark): boolean =>
    mark === 'slow' ? flow.isSlow(slowMs, status.now) : !!flow.summary[mark === 'failed' ? 'failure' : 'unheard'];

  const words = wordsOf(query);
  const found = list.filter((flow) => words.every((word) => word.test(flow.text)));
  const shown = marks.length > 0 ? found.filter((flow) => marks.some((mark) => has(flow, mark))) : found;
  const toggle = (mark: Mark): void =>
    onFilter({ ...filter, marks: marks.includes(mark) ? marks.filter((other) => other !== mark) : [...marks, mark] });

  const toolbar = (
    <div class="toolbar">
      <SearchBox
        label="Search flows"
        placeholder="Name, error or id"
        value={query}
        onInput={(text) => onFilter({ ...filter, query: text })}
        list={handle}
      />
      {MARKS.map((mark) => {
        const count = found.filter((flow) => has(flow, mark)).length;
        return (
          <button
            key={mark}
            type="button"
            class="button mark"
            aria-pressed={marks.includes(mark)}
            onClick={() => toggle(mark)}
          >
            {mark} <Badge tone={count > 0 ? markTone(mark) : 'plain'}>{formatCount(count)}</Badge>
          </button>
        );
      })}
      <select
        aria-label="A handler is slow from"
        value={slowMs}
        onChange={(event) => onFilter({ ...filter, slowMs: Number(event.currentTarget.value) })}
      >
        {SLOW_CHOICES.map((ms) => (
          <option key={ms} value={ms}>
            Slow: {ms < 1000 ? `${ms} ms` : `${ms / 1000} s`}
          </option>
        ))}
      </select>
    </div>
  );

  const side = (
    <List
      label="Flows"
      items={shown}
      keyOf={({ id }) => id}
      rowHeight={52}
      row={(flow) => <FlowRow flow={flow} marks={MARKS.filter((mark) => has(flow, mark))} status={status} />}
      selected={chosen?.id}
      onPick={onChoose}
      query={`${marks.join()} ${query}`}
      handle={handle}
      empty={
        list.length > 0 ? (
          <Empty title="No flow matches">Shorten the search, or switch a filter off.</Empty>
        ) : (
          <Empty title="Nothing has been sent yet">Use the application. Each message that it sends appears here.</Empty>
        )
      }
    />
  );

  return (
    <>
      {toolbar}
      <Split side={side} picked={chosen ? String(chosen.id) : ''} picks={0}>
        {chosen ? (
          <Waterfall key={chosen.id} flow={chosen} status={status} slowMs={slowMs} />
        ) : (
          <Empty title="Choose a flow">
            A flow is one message, its handlers, and everything that they went on to send.
          </Empty>
        )}
      </Split>
    </>
  );
}

function FlowRow({ flow, marks, status }: { flow: Flow; marks: Mark[]; status: Status }): VNode {
  const { first, calls, end, running, failure, unheard } = flow.summary;
  const counts = `${counted(flow.sends.size, 'send')}, ${counted(calls, 'call')}`;
  return (
    <>
      <div class="line">
        <span class={`dot tone-${failure ? 'error' : toneOf(first)}`} />
        <strong class="clip">{first.name}</strong>
        <span class="grow muted small clock">{clockOf(status.epoch + first.start)}</span>
        <span class="figure small">
          {formatTime((running ? status.now : end) - first.start)}
          {running && '…'}
        </span>
      </div>
      <div class="line small muted flow-note">
        {marks.map((mark) => (
          <Badge key={mark} tone={markTone(mark)}>
            {mark}
          </Badge>
        ))}
        <span class="clip grow">{failure?.error?.title ?? (unheard ? `Nobody heard ${unheard.name}` : counts)}</span>
      </div>
    </>
  );
}
