// One recording of a bus, and the answers to the page's three questions.
import type { EventAggregator } from '../index.js';
import { cut, describeError, NAME_LENGTH, PAYLOAD_LENGTH, STACK_LENGTH } from './describe.js';
import { History } from './history.js';
import type { Cursor, DeadLetter, OutboxReport, Send, Status, SubscriptionGroup, Subscriptions } from './model.js';
import { DEFAULT_LIMIT, type InspectorOptions } from './options.js';
import { Recorder } from './recorder.js';

const CHANNELS = 4;
const DEAD_LETTERS = 100;

export class Recording {
  readonly recorder: Recorder;
  private readonly run = Math.random().toString(36).slice(2);
  private readonly history: History;
  private readonly options: InspectorOptions;
  /** The reading of the outbox that is under way. Pages share it, so that a slow database gets no pile of queries. */
  private reading: Promise<OutboxReport> | undefined = undefined;

  constructor(
    private readonly bus: EventAggregator,
    options: InspectorOptions | undefined,
  ) {
    this.options = { ...options };
    this.history = new History(options?.limit ?? DEFAULT_LIMIT);
    this.recorder = new Recorder(bus, this.history, options?.payloads ?? false);
  }

  /** The sends are the live ones, and are found as they are read. */
  changes(since: Cursor): { status: Status; sends: Iterable<Send> } {
    const { run, history } = this;
    const now = performance.now();
    const { version, oldest } = history;
    const { payloads = false } = this.options;
    return {
      status: { run, version, oldest, now, epoch: Date.now() - now, payloads, disposed: this.bus.signal.aborted },
      sends: history.changedSince(since.run === run ? since.version : 0),
    };
  }

  subscriptions(): Subscriptions {
    const { subscriptions, running, queued, held } = this.bus.inspect();
    const groups = new Map<string, SubscriptionGroup>();
    for (const { message, handler, kind, channel, weak } of subscriptions) {
      const key = JSON.stringify([message, handler]);
      const group = groups.get(key) ?? { message, handler, kind, channels: [], count: 0, weak: 0 };
      groups.set(key, group);
      group.count++;
      if (weak) group.weak++;
      if (channel === null || group.channels.length > CHANNELS) continue;
      const name = cut(String(channel), NAME_LENGTH);
      if (!group.channels.includes(name)) group.channels.push(group.channels.length < CHANNELS ? name : '…');
    }
    return { groups: [...groups.values()], running: running.length, queued, held };
  }

  outbox(): Promise<OutboxReport> {
    return (this.reading ??= this.readOutbox().finally(() => (this.reading = undefined)));
  }

  private async readOutbox(): Promise<OutboxReport> {
    const { outbox, payloads } = this.options;
    if (!outbox) return { state: 'absent' };
    try {
      const backlog = await outbox.status();
      const deadLetters: DeadLetter[] = [];
      for await (const { handler, id, type, payload, error } of outbox.deadLetters()) {
        const shown = payloads && payload !== undefined ? cut(payload, PAYLOAD_LENGTH) : undefined;
        deadLetters.push({ handler, id: cut(id, NAME_LENGTH), type, payload: shown, error: cut(error, STACK_LENGTH) });
        if (deadLetters.length === DEAD_LETTERS) break;
      }
      return { state: 'read', backlog, deadLetters };
    } catch (error) {
      return { state: 'failed', error: describeError(error).title };
    }
  }
}
