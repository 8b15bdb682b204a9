// One recording of a bus, and the answers to the page's three questions.
import type { EventAggregator } from '../index.js';
import { History } from './history.js';
import { Journal } from './journal.js';
import type { Cursor, OutboxQuery, OutboxReport, Send, Status, Subscriptions } from './model.js';
import { DEFAULT_LIMIT, type InspectorOptions } from './options.js';
import { OutboxReader } from './outbox-reader.js';
import { Recorder } from './recorder.js';
import { readSubscriptions } from './subscriptions.js';

export class Recording {
  readonly recorder: Recorder;
  private readonly run = Math.random().toString(36).slice(2, 10);
  private readonly started = performance.now();
  private readonly history: History;
  private readonly payloads: boolean;
  private readonly reader: OutboxReader | undefined;

  constructor(
    private readonly bus: EventAggregator,
    { limit = DEFAULT_LIMIT, payloads = false, outbox }: InspectorOptions = {},
  ) {
    this.payloads = payloads;
    this.history = new History(limit);
    this.reader = outbox && new OutboxReader(outbox, payloads);
    this.recorder = new Recorder(bus, new Journal(this.history, payloads));
  }

  /** The sends are the live ones, and are found as they are read. */
  changes(since: Cursor): { status: Status; sends: Iterable<Send> } {
    const { run, started, history, payloads } = this;
    const now = performance.now();
    const { version, oldest, added } = history;
    const disposed = this.bus.signal.aborted;
    return {
      status: { run, version, oldest, added, started, now, epoch: Date.now() - now, payloads, disposed },
      sends: history.changedSince(since.run === run ? since.version : 0),
    };
  }

  subscriptions(): Subscriptions {
    return readSubscriptions(this.bus, this.recorder.figures);
  }

  async outbox(query: OutboxQuery): Promise<OutboxReport | null> {
    return (await this.reader?.report(query)) ?? null;
  }
}
