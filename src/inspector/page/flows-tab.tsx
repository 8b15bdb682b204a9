/** @jsxImportSource preact */
import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { Badge, Empty, List, type ListHandle, SearchBox, Split } from '../../ui/index.js';
import { formatCount, formatTime } from '../format.js';
import type { Status } from '../model.js';
import { wordsOf } from '../search.js';
import type { Place } from './address.js';
import type { Flow, Flows } from './flows.js';
import { clockOf, counted, toneOf } from './steps.js';
import { Waterfall } from './waterfall.js';

const MARKS = ['failed', 'slow', 'unheard'] as const;
type Mark = (typeof MARKS)[number];
const SLOW_CHOICES = [1, 16, 100, 1000, 10_000];
const DEFAULT_SLOW_MS = 100;

const markTone = (mark: Mark): 'error' | 'warning' => (mark === 'failed' ? 'error' : 'warning');

export function FlowsTab({ flows, address, go }: Place & { flows: Flows }): VNode {
  const { list, status } = flows;
  const query = address.search;
  // A flow needs one of these, if there are any.
  const marks = MARKS.filter((mark) => address.marks.split(' ').includes(mark));
  const slowMs = SLOW_CHOICES.find((ms) => String(ms) === address.slow) ?? DEFAULT_SLOW_MS;
  const chosen = flows.find(address.flow);
  const handle = useRef<ListHandle>(null);
  const [picks, setPicks] = useState(0);
  const has = (flow: Flow, mark: Mark): boolean =>
    mark === 'slow'
      ? flow.isSlow(slowMs, status.now)
      : !!(mark === 'failed' ? flow.summary.failures.first : flow.summary.unheard);

  function choose(flow: Flow): void {
    go({ flow: flows.keyOf(flow) });
    setPicks(picks + 1);
  }

  const words = wordsOf(query);
  const found = list.filter((flow) => words.every((word) => word.test(flow.text)));
  const shown = marks.length > 0 ? found.filter((flow) => marks.some((mark) => has(flow, mark))) : found;
  const toggle = (mark: Mark): void =>
    go({ marks: MARKS.filter((each) => marks.includes(each) !== (each === mark)).join(' ') });

  const toolbar = (
    <div class="toolbar">
      <SearchBox
        label="Search flows"
        placeholder="Name, error or id"
        value={query}
        onInput={(search) => go({ search })}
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
        onChange={(event) => go({ slow: event.currentTarget.value })}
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
      onPick={choose}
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
      <Split side={side} picked={chosen ? address.flow : ''} picks={picks}>
        {chosen ? (
          <Waterfall key={address.flow} flow={chosen} status={status} slowMs={slowMs} />
        ) : address.flow && status.run ? (
          <Empty title="That flow is no longer kept">
            {address.flow.startsWith(status.run) ? 'Newer sends have pushed it out.' : 'It is from before a restart.'}{' '}
            Choose another.
          </Empty>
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
  const { first, calls, end, running, failures, rolledBack, unheard } = flow.summary;
  const failure = failures.first;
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
        {rolledBack && <Badge tone="warning">rolled back</Badge>}
        <span class="clip grow">{failure?.error?.title ?? (unheard ? `Nobody heard ${unheard.name}` : counts)}</span>
      </div>
    </>
  );
}
