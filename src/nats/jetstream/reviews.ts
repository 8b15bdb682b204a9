import { millis } from '@nats-io/transport-node';
import { isOnline } from '../connection.js';
import type { DurableConsumer } from './durable-consumer.js';
import type { ServiceStreams } from './streams.js';

const BUSY_MS = 5000;
const IDLE_MS = 60_000;

/** Has each consumer store its checkpoint: often if it is busy, seldom if not. Gives what ends that, after a last time. */
export function startReviews(
  streams: ServiceStreams,
  consumers: readonly DurableConsumer[],
  maxAgeNanos: number,
): () => Promise<void> {
  // The checkpoint of an idle consumer must stay ahead of what expires.
  const idleMs = Math.min(IDLE_MS, millis(maxAgeNanos) / 4 || Infinity);
  let allReviewedAt = Date.now();
  let underWay: Promise<void> | undefined;

  async function review(isLast: boolean): Promise<void> {
    const isForAll = isLast || Date.now() - allReviewedAt >= idleMs;
    if (isForAll) allReviewedAt = Date.now();
    const due = consumers.filter(({ isBusy }) => isForAll || isBusy);
    if (!due.length || !isOnline(streams.connection)) return;
    // An older checkpoint only repeats more. If a fault lasts, the pulls meet it too, and report it.
    const stream = await streams.info(streams.events).catch(() => undefined);
    if (stream) await Promise.allSettled(due.map((consumer) => consumer.review(stream)));
  }

  const tick = (): void => void (underWay ??= review(false).finally(() => (underWay = undefined)));
  const timer = setInterval(tick, Math.min(BUSY_MS, idleMs)).unref();
  return async () => {
    clearInterval(timer);
    await underWay;
    await review(true);
  };
}
