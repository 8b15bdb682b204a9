import { compareWithModel, timeLimitMs } from './run.js';

test(
  'the bus and the reference model agree on every call, reply and failure',
  async () => expect(await compareWithModel()).toBeGreaterThan(10),
  timeLimitMs,
);
