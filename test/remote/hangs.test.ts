import { deferred, isPending, rejection, turn } from '../support/async.js';
import { never } from '../support/bus.js';
import { afterTest, cloudEvent, Echo, Note, side, tap } from '../support/remote.js';

beforeEach(() => jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] }));
afterEach(() => jest.useRealTimers());

/** A link with one event in a handler that runs until it is released. */
async function hanging(flags: object = {}) {
  const [transport, gate] = [tap(flags), deferred()];
  const near = await side(transport, { receive: [Note, Echo] });
  near.bus.subscribe(Note, () => gate.promise);
  near.bus.handle(Echo, () => gate.promise);
  afterTest(() => (gate.resolve(), turn()));
  const outcome = transport.receiver.event('test.note', cloudEvent({ id: 'note-7' }));
  const texts = () => near.failures.map(({ error }) => (error as Error).message);
  return { ...near, transport, outcome, texts, release: gate.resolve };
}

async function expectToTake(ms: number, promise: Promise<unknown>) {
  await jest.advanceTimersByTimeAsync(ms - 1);
  expect(await isPending(promise)).toBe(true);
  await jest.advanceTimersByTimeAsync(1);
  expect(await isPending(promise)).toBe(false);
  await promise;
}

describe.each(['stopReceiving', 'close'] as const)('%s()', (method) => {
  test.each([
    [30_000, true],
    [5000, false],
  ])('gives up after %d ms, and reports what is left (trusted: %p)', async (ms, trusted) => {
    const { link, transport, texts } = await hanging({ trusted });
    for (const id of ['1', '2'])
      transport.receiver.command('test.echo', cloudEvent({ type: 'test.echo', id }), () => {});
    await expectToTake(ms, link[method]());
    expect(texts()).toEqual([expect.stringMatching(/^3 arrivals were still.*1 of 'test.note', 2 of 'test.echo'/)]);
  });

  test('reports nothing of a handler that ends in time, and leaves no timer', async () => {
    const { link, release, texts } = await hanging();
    const waiting = link[method]();
    await jest.advanceTimersByTimeAsync(29_999);
    release();
    await waiting;
    expect([texts(), jest.getTimerCount()]).toEqual([[], 0]);
  });

  test('gives up on a transport that does not stop', async () => {
    const inner = tap();
    const { link, failures } = await side(
      { open: async (receiver) => ({ ...(await inner.open(receiver)), stopReceiving: never }) },
      {},
    );
    await expectToTake(30_000, link[method]());
    expect(failures).toMatchObject([{ error: { message: expect.stringContaining('transport had not stopped') } }]);
    await Promise.all([link.close(), jest.advanceTimersByTimeAsync(5000)]);
  });
});

test('stopReceiving() takes a limit, and close() then waits only 5 s more', async () => {
  const { link, texts } = await hanging();
  await expectToTake(60_000, link.stopReceiving({ timeoutMs: 60_000 }));
  await expectToTake(5000, link.close());
  expect(texts()).toEqual([expect.stringContaining('60 s after stopReceiving()'), expect.stringContaining('close()')]);
});

test('stopReceiving() refuses a limit that is no duration', async () => {
  const { link } = await side(tap(), {});
  expect((await rejection(link.stopReceiving({ timeoutMs: -1 }))).message).toContain('timeoutMs');
});

test('a durable event is not acknowledged if its handler outlasts the link, since what it sent stayed local', async () => {
  const { link, release, outcome } = await hanging({ durable: true });
  await expectToTake(30_000, link.close());
  release();
  expect(await outcome).toEqual({ status: 'unheard', interrupted: true });
});

describe('a durable event', () => {
  test('whose handler hangs is reported once, with its class and id, and may still succeed', async () => {
    const { failures, texts, release, outcome } = await hanging({ durable: true });
    await jest.advanceTimersByTimeAsync(29_999);
    expect(failures).toEqual([]);
    await jest.advanceTimersByTimeAsync(600_000);
    expect(failures).toMatchObject([{ message: expect.any(Note), id: 'note-7' }]);
    expect(texts()[0]).toMatch(/Note.*note-7.*timeoutMs/);
    release();
    expect(await outcome).toEqual({ status: 'handled' });
  });

  test('that is handled in time leaves no timer', async () => {
    const { release, outcome } = await hanging({ durable: true });
    release();
    await outcome;
    expect(jest.getTimerCount()).toBe(0);
  });
});
