// A fault of a server repeats with every message or retry. These keep its reports to a number that can be read.
import type { NatsConnection } from '@nats-io/transport-node';
import { isPassing } from './api.js';
import { isConnected } from './connection.js';

export type Fail = (error: unknown) => void;

const REPEAT_MS = 60_000;

/** Reports each text at most once a minute. The texts name a link's own subjects, so they are few. */
export function sparingly(fail: Fail): (error: Error) => void {
  const times = new Map<string, number>();
  return (error) => {
    if (Date.now() - (times.get(error.message) ?? -Infinity) < REPEAT_MS) return;
    times.set(error.message, Date.now());
    fail(error);
  };
}

/** Reports an outage once. A restart or an election loses nothing, so it is a fault only if it drags on. */
export class Outage {
  private since: number | undefined;
  private reported: 'passing' | 'lasting' | undefined;

  constructor(
    private readonly connection: NatsConnection,
    private readonly fail: Fail,
  ) {}

  note(cause: unknown, error = cause): void {
    if (!isConnected(this.connection) || this.connection.isDraining()) return void (this.since = undefined);
    this.since ??= Date.now();
    const patienceMs = this.connection.info?.cluster ? 30_000 : 2000;
    const kind = isPassing(cause) ? 'passing' : 'lasting';
    // A cause that needs mending is reported also after one that did not.
    if (this.reported === 'lasting' || this.reported === kind) return;
    if (kind === 'passing' && Date.now() - this.since < patienceMs) return;
    this.reported = kind;
    this.fail(error);
  }

  end(): void {
    this.since = this.reported = undefined;
  }
}
