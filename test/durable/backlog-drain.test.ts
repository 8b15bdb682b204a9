import { deferred, isPending, rejection, turn } from '../support/async.js';
import { Ping, Pong, scopeOf } from '../support/bus.js';
import { Placed, publishAll, range, replica, rowCount } from './app.js';
import { eventually, newSqlite } from './databases.js';

test('bus.drain waits for the running durable calls and what they cause, and not for the backlog', async () => {
  const database = newSqlite();
  const app = await replica(database, { leaseMs: 600_000 });
  const [gate, followed] = [deferred(), [] as number[]];
  app.bus.subscribe(Ping, ({ n }) => turn().then(() => void followed.push(n)));
  const calls = app.listen({ concurrency: 4 }, ({ n }) => gate.promise.then(() => app.bus.publish(new Ping(n))));
  await publishAll(
    app,
    range(100).map((n) => new Placed(n)),
  );
  await eventually(() => calls.length === 4);
  const draining = app.bus.drain();
  expect(await isPending(draining)).toBe(true);
  gate.resolve();
  await draining;
  await app.outbox.close();
  expect([calls.length, followed.length, await rowCount(database), app.errors()]).toEqual([4, 4, 96, []]);
});

test.each(['resolved', 'given up'])('the outbox goes on once bus.drain has %s', async (how) => {
  const app = await replica(newSqlite());
  const gate = deferred();
  const calls = app.listen({ concurrency: 1 }, () => gate.promise);
  await publishAll(app, [new Placed(0), new Placed(1)]);
  await eventually(() => calls.length);
  const draining = how === 'resolved' ? app.bus.drain() : await rejection(app.bus.drain({ timeoutMs: 1 }));
  gate.resolve();
  await draining;
  await eventually(() => calls.length === 2);
  expect(calls).toEqual([0, 1]);
});

test.each(['an ordinary', 'a durable'])('bus.drain ends though %s handler waits for a durable one', async (kind) => {
  const { bus, listen } = await replica(newSqlite(), { leaseMs: 2000 });
  const [started, gate] = [deferred(), deferred()];
  const wait = async () => {
    started.resolve();
    await gate.promise;
    await Promise.all([bus.waitFor(Pong), bus.publishAsync(new Placed(1))]);
  };
  const calls = listen({ concurrency: 2 }, ({ n }) => (n ? bus.publish(new Pong()) : wait()));
  bus.subscribe(Ping, wait);
  bus.publish(kind === 'a durable' ? new Placed(0) : new Ping());
  await started.promise;
  const draining = bus.drain();
  gate.resolve();
  await draining;
  expect(calls).toContain(1);
});

test("the drain of a request's scope does not hold the outbox up", async () => {
  const app = await replica(newSqlite(), { leaseMs: 600_000 });
  const [gate, request] = [deferred(), scopeOf(app.container).bus];
  const calls = app.listen({ concurrency: 2 }, ({ n }) => (n ? gate.resolve() : gate.promise));
  await publishAll(app, [new Placed(0)]);
  await eventually(() => calls.length);
  request.subscribe(Ping, () => gate.promise);
  request.publish(new Ping());
  await Promise.all([request.drain(), publishAll(app, [new Placed(1)])]);
  expect(calls).toEqual([0, 1]);
});
