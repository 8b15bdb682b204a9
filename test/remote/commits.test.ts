import { afterCommit, unitOfWork } from 'tsyringe-event-aggregator/node';
import type { Receiver } from 'tsyringe-event-aggregator/remote';
import { deferred, isPending, rejection, until } from '../support/async.js';
import { fail } from '../support/bus.js';
import { cloudEvent, Echo, link, Note, pair, side, tap } from '../support/remote.js';

const valuesOf = ({ sent }: ReturnType<typeof tap>) => sent.map(({ payload }) => JSON.parse(payload).data.value);
const publishing = (publish: () => Promise<void>) => ({
  open: async (receiver: Receiver) => ({ ...(await tap().open(receiver)), publish }),
});

describe.each([Note, { type: Note, local: false as const }])('in a unit of work, an event of the entry %p', (entry) => {
  test('crosses after the unit has succeeded, in order and as it was sent', async () => {
    const transport = tap();
    const { bus } = await side(transport, { send: [entry] });
    await unitOfWork(async () => {
      const list = [1];
      await bus.publishAsync(new Note(list));
      list.push(2);
      await unitOfWork(() => bus.publish(new Note('nested')));
      expect(transport.sent).toEqual([]);
    });
    expect(valuesOf(transport)).toEqual([[1], 'nested']);
  });

  test('never crosses if the unit fails, though the outer one succeeds', async () => {
    const transport = tap();
    const { bus, failures } = await side(transport, { send: [entry] });
    await unitOfWork(async () => {
      await rejection(unitOfWork(() => (bus.publish(new Note('undone')), fail('rollback')())));
      bus.publish(new Note('kept'));
    });
    expect([valuesOf(transport), failures]).toEqual([['kept'], []]);
  });
});

test('a command crosses at once', async () => {
  const { left, right } = await pair([Echo]);
  right.bus.handle(Echo, ({ value }) => value);
  expect(await unitOfWork(() => left.bus.request(new Echo(1)))).toBe(1);
});

test('an event that cannot be encoded fails its publisher, inside the unit', async () => {
  const { bus } = await side(tap(), { send: [Note] });
  await expect(unitOfWork(() => bus.publishAsync(new Note(() => {})))).rejects.toThrow('cannot cross');
});

test('a failure to cross is reported, and fails no unit', async () => {
  const { bus, failures } = await side(
    publishing(() => Promise.reject('down')),
    { send: [Note] },
  );
  await unitOfWork(() => bus.publishAsync(new Note(1), { id: 'a' }));
  await until(() => failures.length);
  expect(failures).toMatchObject([{ message: new Note(1), handler: 'bridge', error: 'down', id: 'a' }]);
});

describe.each([
  ['in a unit of work', (work: () => unknown) => unitOfWork(work)],
  ['outside one', async (work: () => unknown) => work()],
])('what a durable arrival sends %s', (_, run) => {
  async function arrive(publish: () => Promise<void>) {
    const transport = tap({ durable: true });
    const { bus } = await side(transport, { receive: [Note], around: (_, deliver) => run(() => deliver(bus)) });
    await link(bus, publishing(publish), { send: [{ type: Note, filter: ({ value }: Note) => value === 'next' }] });
    bus.subscribe(Note, ({ value }) => value === 1 && bus.publish(new Note('next')), { schedule: afterCommit });
    return { outcome: transport.receiver.event('test.note', cloudEvent()) };
  }

  test('crosses before the acknowledgement', async () => {
    const taken = deferred();
    const { outcome } = await arrive(() => taken.promise);
    expect(await isPending(outcome)).toBe(true);
    taken.resolve();
    expect(await outcome).toEqual({ status: 'handled' });
  });

  test('fails the attempt if it cannot cross', async () => {
    const { outcome } = await arrive(() => Promise.reject(new Error('down')));
    expect(await outcome).toEqual({ status: 'failed', error: 'down' });
  });
});
