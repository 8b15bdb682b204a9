import { Message } from 'tsyringe-event-aggregator/remote';
import { deferred, turn } from '../support/async.js';
import { never } from '../support/bus.js';
import { cloudEvent, Echo, Note, side, tap } from '../support/remote.js';

let check: (value: unknown) => unknown;
const validate = async (data: any) => (await check(data.value), { value: data });

@Message('test.checked', { schema: { '~standard': { version: 1, validate } } })
class Checked {
  constructor(readonly value: unknown) {}
}

afterEach(() => jest.useRealTimers());

async function receiving() {
  const transport = tap();
  const near = await side(transport, { receive: [Checked, Note, Echo] });
  const started: unknown[] = [];
  near.bus.subscribe([Checked, Note], ({ value }) => void started.push(value));
  near.bus.handle(Echo, ({ value }) => started.push(value));
  function arrive(type: string, value: unknown, source = '/one') {
    const payload = cloudEvent({ type, source, id: String(value), data: { value } });
    if (type !== 'test.echo') return transport.receiver.event(type, payload);
    return new Promise((resolve) => transport.receiver.command(type, payload, resolve));
  }
  return { ...near, started, arrive };
}

test("one sender's arrivals start in order, in whatever order their schemas end", async () => {
  const { arrive, started, failures } = await receiving();
  const gates = [deferred(), deferred(), deferred()];
  check = (value) => gates[value as number].promise;
  const all = [0, 1, 2].map((n) => arrive('test.checked', n));
  all.push(arrive('test.note', 3), arrive('test.echo', 4));
  gates[2].resolve();
  gates[1].reject(new Error('Invalid.'));
  await turn();
  expect(started).toEqual([]);
  gates[0].resolve();
  for (let n = 5; n < 25; n++) all.push(arrive('test.note', await Promise.resolve(n)));
  await Promise.all(all);
  expect([started, failures.length]).toEqual([[...Array(25).keys()].filter((n) => n !== 1), 1]);
});

test("an arrival waits neither for an earlier one's handler, nor for another sender's schema", async () => {
  const { arrive, started, bus } = await receiving();
  const gate = deferred();
  check = (value) => value === 'slow' && gate.promise;
  bus.subscribe(Checked, () => gate.promise);
  void arrive('test.checked', 'slow', '/two');
  void arrive('test.checked', 1);
  await arrive('test.note', 2);
  gate.resolve();
  expect(started).toEqual([1, 2]);
});

test('an arrival whose schema hangs is refused after 30 s, and those behind it go on', async () => {
  const { arrive, started, failures } = await receiving();
  jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] });
  check = never;
  void arrive('test.checked', 1);
  void arrive('test.note', 2);
  await jest.advanceTimersByTimeAsync(30_000);
  expect([started, failures]).toMatchObject([[2], [{ error: { message: expect.stringMatching(/Checked.*30 s/) } }]]);
});
