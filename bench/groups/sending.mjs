// The three verbs beside the peers, in each shape and both patterns.
import { BATCH, sink } from '../lib/app.mjs';
import { prepare, rowsOf } from '../lib/contenders.mjs';
import { measureBatches, timeTasks } from '../lib/sampling.mjs';

export const shapes = { '1x1': '1×1', '1x20': '1×20', '5x20': '5×20', '100x4': '100×4' };

/** For each verb, what a caller does to send messages `from` to `to - 1`. */
const callers = {
  publish: (send) => (from, to) => {
    for (let n = from; n < to; n++) send(n);
  },
  publishAsync: (send) => async (from, to) => {
    for (let n = from; n < to; n++) await send(n);
  },
  request: (send) => async (from, to) => {
    for (let n = from; n < to; n++) {
      const reply = await send(n);
      sink.sum = (sink.sum + reply) & 0x3fffffff;
    }
  },
};

const idle = () => {};

const patterns = {
  burst: { title: 'bursts of 1,000', time: (call) => () => timeTasks(() => call(0, BATCH)) },
  tick: {
    title: 'one send a tick',
    time(call) {
      const sendOne = (n) => call(n, n + 1);
      // A tick costs more than a send, and would pull every ratio towards 1, so as many empty ones are subtracted.
      return async () => (await timeTasks(sendOne, BATCH)) - (await timeTasks(idle, BATCH));
    },
  },
};

const inBothPatterns = ({ id, title, verb, isAsync, ...table }) =>
  Object.entries(patterns).map(([name, pattern]) => ({
    ...table,
    id: `${id}/${name}`,
    title: `${title}, ${pattern.title}`,
    unit: 'ns a send',
    mean: true,
    async measure(contender, shape, budget) {
      const { library, app } = await prepare(contender, shape, { verb, isAsync });
      const time = pattern.time(callers[verb](app.connect(await library.start(app))));
      return measureBatches(time, app.checksum(), budget);
    },
  }));

const request = {
  verb: 'request',
  rows: rowsOf('nest', 'mediatr', 'functions', 'listed'),
  columns: { '1x1': shapes['1x1'], '1x20': shapes['1x20'] },
  targets: [
    { row: 'listed', against: 'nest', atMost: 1 },
    { row: 'listed', against: 'mediatr', atMost: 0.5 },
  ],
};

export default [
  {
    id: 'publish',
    title: '`publish`',
    verb: 'publish',
    rows: rowsOf('node', 'eventemitter3', 'tseep', 'rxjs', 'nest', 'functions', 'listed', 'weak'),
    columns: shapes,
    targets: [
      { row: 'functions', against: 'node', atMost: 2 },
      { row: 'listed', against: 'node', atMost: 3 },
      { row: 'weak', against: 'node', atMost: 3 },
    ],
  },
  {
    id: 'publish-async',
    title: '`publishAsync` to async handlers',
    verb: 'publishAsync',
    isAsync: true,
    rows: { ...rowsOf('emittery', 'mediatr', 'functions', 'listed'), emittery: 'emittery `emitSerial`' },
    columns: shapes,
    targets: [{ row: 'functions', against: 'emittery', atMost: 0.5 }],
  },
  { ...request, id: 'request/async', title: '`request` to an async handler', isAsync: true },
  { ...request, id: 'request/sync', title: '`request` to a synchronous handler' },
].flatMap(inBothPatterns);
