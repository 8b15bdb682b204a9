import { bridge } from 'tsyringe-event-aggregator/remote';
import { cloudEvent, tap } from '../support/remote.js';
import { Placed, replica } from './app.js';
import { afterTest } from './databases.js';
import { describeEachStoreAndMemory } from './memory.js';

describeEachStoreAndMemory((newDatabase) => {
  async function linkTo({ bus }: Awaited<ReturnType<typeof replica>>, flags: object) {
    const transport = tap(flags);
    afterTest((await bridge(bus, transport, { receive: [Placed] })).close);
    return (n: number, fields: object = {}) =>
      transport.receiver.event(
        'test.placed',
        cloudEvent({ type: 'test.placed', id: 'order-7', data: { n }, ...fields }),
      );
  }

  test("an untrusted peer's id suppresses its own repeat, and nobody else's event", async () => {
    const app = await replica(await newDatabase());
    const calls = app.listen({ dedupeMs: 60_000, concurrency: 1 });
    const [ada, bo] = [await linkTo(app, { trusted: false }), await linkTo(app, { trusted: false })];
    await ada(1);
    await ada(2);
    await bo(3);
    await app.bus.publishAsync(new Placed(4), { id: 'order-7' });
    // A trusted link without a service shares its ids with local sends.
    const worker = await linkTo(app, {});
    await worker(5, { source: 'urn:bus::worker' });
    await app.outbox.drain();
    expect(calls.sort()).toEqual([1, 3, 4]);
  });

  test('what an untrusted durable transport repeats to a later link is dropped', async () => {
    const app = await replica(await newDatabase());
    const calls = app.listen({ dedupeMs: 60_000 });
    for (const n of [1, 2]) {
      const arrive = await linkTo(app, { trusted: false, durable: true });
      await arrive(n);
    }
    await app.outbox.drain();
    expect(calls).toEqual([1]);
  });
});
