// Bytes that a subscription keeps, and bytes that a publish throws away.
import { setImmediate as nextTask } from 'node:timers/promises';
import { BATCH, verify } from '../lib/app.mjs';
import { prepare, rowsOf } from '../lib/contenders.mjs';
import { liveHeap, medianOf, usedHeap } from '../lib/sampling.mjs';
import { shapes } from './sending.mjs';

function allocatedBy(send) {
  const before = usedHeap();
  for (let n = 0; n < BATCH; n++) send(n);
  return usedHeap() - before;
}

export default [
  {
    id: 'memory/subscription',
    title: 'Memory kept',
    unit: 'bytes a subscription',
    absolute: true,
    rows: rowsOf('node', 'eventemitter3', 'tseep', 'rxjs', 'emittery', 'functions', 'weak', 'owned'),
    columns: { 100000: '100,000 subscriptions' },
    targets: [
      { row: 'weak', atMost: 400 },
      { row: 'owned', atMost: 400 },
    ],
    async measure(contender, count) {
      const { library, app } = await prepare(contender, '5x20');
      const copies = Number(count) / app.subscribers.length;
      // Functions and owners are the application's, so they exist before the first reading.
      app.subscribers = app.subscribers.flatMap((subscriber) =>
        Array.from({ length: copies }, () => ({
          ...subscriber,
          handler: subscriber.handler.bind(undefined),
          owner: new subscriber.Class(),
        })),
      );
      const before = await liveHeap();
      const send = app.connect(await library.start(app));
      const checksum = app.checksum(app.types.length) * copies;
      const sendEach = async () => {
        for (let n = 0; n < app.types.length; n++) await send(n);
        verify(checksum);
      };
      // Once so that whatever a send caches is counted, and again to show that all of it was still alive.
      await sendEach();
      const value = ((await liveHeap()) - before) / app.subscribers.length;
      await sendEach();
      return { value, checksum };
    },
  },
  {
    id: 'memory/garbage',
    title: 'Garbage beyond the message',
    unit: 'bytes a publish',
    absolute: true,
    rows: rowsOf('node', 'functions', 'listed', 'weak'),
    columns: shapes,
    async measure(contender, shape, budget) {
      const { library, app } = await prepare(contender, shape);
      const send = app.connect(await library.start(app));
      const onlyAllocate = app.connect(() => () => {});
      const checksum = app.checksum();
      // A collection spoils the sample that it falls in, and the median leaves those out.
      const value = await medianOf(async () => {
        await nextTask();
        const bytes = allocatedBy(send) - allocatedBy(onlyAllocate);
        verify(checksum);
        return bytes / BATCH;
      }, budget);
      return { value, checksum };
    },
  },
];
