// The client's errors are known by their shape, since its classes are not loaded yet when this file is.
import type { JetStreamApiError } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/transport-node';
import { Outages } from '../../async/outages.js';
import { textOf } from '../../internal/values.js';
import { explained, isOnline } from '../connection.js';
import type { Fail } from '../reports.js';

/** The server's `err_code` values that matter here. */
export const Code = {
  noPeers: 10005,
  unavailable: 10008,
  consumerNotFound: 10014,
  tooManyConsumers: 10026,
  sequenceNotFound: 10043,
  messageTooLarge: 10054,
  streamNotFound: 10059,
  streamOffline: 10118,
  consumerOffline: 10119,
  ackPendingOverLimit: 10121,
  duplicateInProcess: 10158,
  tooManyRequests: 10167,
} as const;

const PASSING_CODES: readonly number[] = [
  Code.unavailable,
  Code.streamOffline,
  Code.consumerOffline,
  Code.duplicateInProcess,
  Code.tooManyRequests,
];

/** Nobody answered a request or a pull, as while a server restarts or a cluster elects a leader. */
const UNANSWERED = ['TimeoutError', 'RequestError', 'JetStreamError', 'JetStreamStatusError'];

/** Whether the server answered, and said no. */
export function isRefusal(error: unknown): error is JetStreamApiError {
  return error instanceof Error && 'apiError' in error;
}

export function hasCode(error: unknown, code: number): boolean {
  return isRefusal(error) && error.code === code;
}

/** Whether trying again may help, with nothing mended. */
export function isPassing(error: unknown): boolean {
  if (isRefusal(error)) return !error.code || PASSING_CODES.includes(error.code);
  if (!(error instanceof Error) || explained(error) !== error) return false;
  return UNANSWERED.includes(error.name) || isPassing(error.cause);
}

/** For `catch`: gives `undefined` in place of this one refusal. */
export function ignoring(code: number): (error: unknown) => undefined {
  return (error) => {
    if (!hasCode(error, code)) throw error;
  };
}

/** The text of an error, to be quoted in another. */
export function reasonOf(error: unknown): string {
  return textOf(error instanceof Error ? explained(error) : error);
}

/** A restart or an election loses nothing, so it is reported only if it drags on. A lost connection never is. */
export class ServerOutages extends Outages {
  constructor(
    private readonly connection: NatsConnection,
    report: Fail,
  ) {
    super({ report, isPassing, patienceMs: () => (connection.info?.cluster ? 30_000 : 2000) });
  }

  override failed(task: unknown, cause: unknown, error?: unknown): void {
    if (isOnline(this.connection)) super.failed(task, cause, error);
    else this.cleared(task);
  }
}
