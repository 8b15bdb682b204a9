import { deferred } from '../support/async.js';
import { byKey, Placed, publishAll, replica } from './app.js';
import { describeEachStore, eventually } from './databases.js';

const HEALTHY = { ok: true, problems: [] };

describeEachStore((newDatabase) => {
  test('health runs no statement, ignores dead letters, and ends with the outbox', async () => {
    const { bus, outbox, listen, connection } = await replica(await newDatabase());
    listen({ maxAttempts: 1 }, () => Promise.reject(new Error('Refused')));
    bus.publish(new Placed());
    await outbox.drain();
    const spies = ['query', 'connect', 'exec']
      .filter((name) => name in connection)
      .map((name) => jest.spyOn(connection, name));
    expect([outbox.health(), spies.flatMap(({ mock }) => mock.calls)]).toEqual([HEALTHY, []]);
    await outbox.close();
    expect(outbox.health()).toEqual({ ok: false, problems: ['The outbox is closed.'] });
  });

  test('a failure of the database is a problem while it lasts', async () => {
    const database = await newDatabase();
    const { outbox } = await replica(database);
    await database.sql('alter table outbox_events rename to hidden');
    await eventually(() => !outbox.health().ok);
    expect(outbox.health().problems[0]).toMatch(/outbox_events/);
    await database.sql('alter table hidden rename to outbox_events');
    await eventually(() => outbox.health().ok);
  });

  test('a stall is a problem while it lasts', async () => {
    const app = await replica(await newDatabase(), { leaseMs: 1000 });
    const gate = deferred();
    app.listen(byKey, () => gate.promise);
    await publishAll(app, [new Placed(0), new Placed(1)]);
    await eventually(() => app.outbox.health().problems.some((text) => /'h' .* no progress/.test(text)));
    gate.resolve();
    await eventually(() => app.outbox.health().ok);
  });
});
