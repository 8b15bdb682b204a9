import { HandlerSlow } from 'tsyringe-event-aggregator';
import { fail, heard, Ping, setUp, warnings } from '../support/bus.js';

beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
const block = () => jest.advanceTimersByTime(200);

async function run(handler: () => unknown, listens: boolean) {
  const { bus } = setUp({ slowMs: 10 });
  const [slow, printed] = [listens ? heard(bus, HandlerSlow) : [], warnings()];
  bus.subscribe(Ping, handler, { name: 'Mailer.send' });
  bus.publish(new Ping());
  await jest.advanceTimersByTimeAsync(500);
  return { slow, printed };
}

test.each([
  ['resolves', () => sleep(200), 10],
  ['rejects', () => sleep(200).then(fail('x')), 10],
  ['blocks', block, 200],
])('the real time of a slow handler that %s is in totalMs, and nothing is printed', async (_, handler, elapsedMs) => {
  const { slow, printed } = await run(handler, true);
  expect([slow.length, slow[0].elapsedMs, await slow[0].totalMs, printed]).toEqual([1, elapsedMs, 200, []]);
});

test('a slow handler that nobody hears of is printed at the threshold, and with its real time at its end', async () => {
  const { printed } = await run(() => sleep(200), false);
  expect(printed).toEqual([
    expect.stringMatching(/Mailer\.send.*\b10\b/),
    expect.stringMatching(/Mailer\.send.*\b200\b/),
  ]);
});

test('one that blocks is printed once, and a quick one never', async () => {
  expect((await run(block, false)).printed).toEqual([expect.stringMatching(/Mailer\.send.*\b200\b/)]);
  expect((await run(() => sleep(9), false)).printed).toEqual([]);
});
