// Keeps a worker running: when it ends, another takes its place.
import 'reflect-metadata';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { EventAggregator } from 'tsyringe-event-aggregator';
import { bridge, portTransport } from 'tsyringe-event-aggregator/remote';
import { CountPrimes } from './primes.js';

class WorkerStarted {
  constructor(readonly worker: Worker) {}
}

async function keepWorker(bus: EventAggregator): Promise<void> {
  while (!bus.signal.aborted) {
    const worker = new Worker(join(__dirname, 'worker.js')).on('error', console.error);
    const link = await bridge(bus, portTransport(worker), { send: [CountPrimes] });
    bus.publish(new WorkerStarted(worker));
    const error = await link.closed;
    await worker.terminate();
    if (!error) return;
    console.log(`${error.message} Starting another.`);
    await delay(100);
  }
}

async function main(): Promise<void> {
  const bus = new EventAggregator();
  const keeping = keepWorker(bus);
  const { worker } = await bus.waitFor(WorkerStarted);
  console.log(await bus.request(new CountPrimes(100)));

  await Promise.all([bus.waitFor(WorkerStarted), worker.terminate()]);
  console.log(await bus.request(new CountPrimes(1000)));
  bus.dispose();
  await keeping;
}

main().catch((error: unknown) => {
  console.error(error);
  process.exitCode = 1;
});
