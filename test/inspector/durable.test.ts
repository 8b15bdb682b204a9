import Database from 'libsql';
import { openOutbox, sqliteStore } from 'tsyringe-event-aggregator/durable';
import { Message } from 'tsyringe-event-aggregator/remote';
import { failuresOf } from '../../src/inspector/page/failures.js';
import { fail, setUp } from '../support/bus.js';
import { served, traced } from '../support/inspector.js';

@Message('test.placed')
class Placed {}
@Message('test.paid')
class Paid {}

const closers: (() => unknown)[] = [];
afterEach(() => Promise.all(closers.splice(0).map((close) => close())));

async function inspected() {
  const { bus } = setUp();
  const outbox = await openOutbox(bus, sqliteStore(new Database(':memory:')));
  closers.push(() => outbox.close());
  return { bus, outbox, ...(await served(bus, { outbox })) };
}

test('a durable call is under the send that stored it, though other sends have that id', async () => {
  const { bus, outbox, sends } = await inspected();
  outbox.subscribe(Placed, () => {}, { name: 'mail' });
  outbox.subscribe(Paid, () => {}, { name: 'books' });
  await outbox.transaction(() => {
    for (const event of [new Placed(), new Paid(), new Paid()]) bus.publish(event, { id: 'order-7' });
  });
  await outbox.drain();
  expect((await sends()).map(({ name, calls }) => [name, ...calls.map((it) => `${it.name} ${!!it.guessed}`)])).toEqual([
    ['Placed', 'mail false'],
    ['Paid', 'books true'],
    ['Paid', 'books true'],
  ]);
});

test('a flow whose durable handler succeeds at a later attempt has not failed, and each attempt is counted', async () => {
  const { bus, outbox, sends, get } = await inspected();
  outbox.subscribe(Placed, (_, { attempt }) => attempt === 1 && fail(new Error('no'))(), {
    name: 'mail',
    backoffMs: 0,
  });
  outbox.subscribe(Paid, fail(new Error('never')), { name: 'books', backoffMs: 0, maxAttempts: 2 });
  await Promise.all([bus.publishAsync(new Placed()), bus.publishAsync(new Paid())]);
  await outbox.drain();
  const [placed, paid] = await sends();
  expect([failuresOf([placed]).first, failuresOf([paid]).first]).toMatchObject([undefined, { attempt: 2 }]);
  const { groups } = await get('subscriptions');
  expect(['mail', 'books'].map((name) => groups.find(({ handler }: any) => handler === name).use)).toMatchObject([
    { calls: 2, failed: 1 },
    { calls: 2, failed: 2 },
  ]);
});

test('an event says whether it waits for its commit, is stored, or was rolled back', async () => {
  const { bus, outbox, sends } = await inspected();
  const { lines } = traced(bus);
  outbox.subscribe(Placed, () => {}, { name: 'mail' });
  const storage = async () => (await sends()).map((send) => [send.storage, send.calls.length]);
  const attempt = outbox.transaction(async () => {
    bus.publish(new Placed(), { id: 'order-7' });
    expect(await storage()).toEqual([['staged', 0]]);
    throw new Error('rolled back');
  });
  await expect(attempt).rejects.toThrow(/^rolled back$/);
  await outbox.transaction(() => bus.publish(new Placed(), { id: 'order-7' }));
  await bus.publishAsync(new Placed());
  await outbox.drain();
  expect(await storage()).toEqual([
    ['withdrawn', 0],
    ['stored', 1],
    ['stored', 1],
  ]);
  expect(lines).toContain('#1 publish Placed ROLLED BACK');
});
