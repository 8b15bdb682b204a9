import 'reflect-metadata';
import { injectable } from 'tsyringe';
import { EventAggregator, registerEventAggregator, Subscribe } from 'tsyringe-event-aggregator';
import { Durable, openOutbox, postgresStore, sqliteStore } from 'tsyringe-event-aggregator/durable';
import { Message } from 'tsyringe-event-aggregator/remote';
import { deferred, rejection } from '../support/async.js';
import { Ask, fail, Ping, Poll, rootOf, scopeOf } from '../support/bus.js';
import { byKey, deadLettersOf, Paid, Placed, publishAll, range, replica, rowCount, sorted, storeOf } from './app.js';
import { describeEachStore, eventually, newSqlite } from './databases.js';

@injectable()
class Mail {
  @Durable(Placed, { name: 'mail' }) confirm() {}
}

describeEachStore((newDatabase) => {
  test('ten replicas start at once on an empty database, and each waiting row runs once', async () => {
    const database = await newDatabase();
    const start = (consume: boolean) =>
      Promise.all(range(10).map(() => replica(database, { consume, subscribers: [Mail] })));
    const [sender] = await start(false);
    expect(await database.sql('select version from outbox_version')).toEqual([{ version: 2 }]);
    sender.listen();
    await publishAll(
      sender,
      range(200).map((n) => new Placed(n)),
    );
    const apps = await start(true);
    const calls = apps.map((app) => app.listen());
    await apps[0].outbox.drain();
    expect([sorted(calls.flat()), apps.flatMap((app) => app.errors())]).toEqual([range(200), []]);
  });

  test('without migrate it makes nothing, and tables of a newer version are refused', async () => {
    const database = await newDatabase();
    await expect(replica(database, { migrate: false })).rejects.toThrow(/tables are missing/);
    await replica(database);
    await replica(database, { migrate: false });
    await database.sql('update outbox_version set version = 3');
    await expect(replica(database)).rejects.toThrow(/version 3.*upgrade/);
  });

  test('a removed handler collects rows, and is shown, until it is retired', async () => {
    const database = await newDatabase();
    const old = await replica(database, { consume: false, subscribers: [Mail] });
    await old.bus.publishAsync(new Placed());
    await expect(old.outbox.retire('mail')).rejects.toThrow(/remove it first/);
    await old.outbox.close();
    await database.travel(60_000);

    const { bus, outbox, listen, errors } = await replica(database);
    bus.publish(new Paid());
    expect(errors()).toEqual([]);
    const calls = listen();
    await publishAll({ bus, outbox }, [new Placed(1), new Placed(2)]);
    await outbox.drain();
    expect([sorted(calls), errors()]).toEqual([[1, 2], []]);
    const status = await outbox.status();
    expect(status).toMatchObject([
      { handler: 'h', waiting: 0, dead: 0, oldestMs: 0, known: true },
      { handler: 'mail', waiting: 3, dead: 0, known: false, stalled: true },
    ]);
    expect(status[1].oldestMs).toBeGreaterThanOrEqual(60_000);

    expect(await outbox.retire('mail')).toBe(3);
    const next = await replica(database);
    next.listen();
    await next.bus.publishAsync(new Placed());
    expect([next.errors(), (await outbox.status()).length]).toEqual([[], 1]);
  });

  test('a renamed handler takes over rows and dead letters, and keeps the order of a key during the deploy', async () => {
    const database = await newDatabase();
    const [old, renamed] = [await replica(database), await replica(database)];
    const gate = deferred();
    const log: number[] = [];
    const act = ({ n }: Placed) => (n < 0 ? fail(new Error('boom'))() : (log.push(n), gate.promise));
    old.listen({ name: 'old', maxAttempts: 1, ...byKey }, act);
    await publishAll(old, [new Placed(-1), new Placed(0), new Placed(1)]);
    await eventually(() => log.length);

    renamed.listen({ name: 'new', formerNames: ['old'], ...byKey }, act);
    await publishAll(renamed, [new Placed(2), new Placed(9, 'b')]);
    await publishAll(old, [new Placed(3)]);
    await eventually(() => log.length === 2);
    const closing = old.outbox.close();
    gate.resolve();
    await Promise.all([closing, renamed.outbox.drain()]);
    expect([log, renamed.errors()]).toEqual([[0, 9, 1, 2, 3], []]);

    // A replica of the old version restarts, and later `formerNames` is taken out.
    const restarted = await replica(database, { consume: false });
    restarted.listen({ name: 'old' });
    await restarted.outbox.drain();
    const { outbox } = await replica(database);
    expect(await outbox.retire('old')).toBe(0);
    expect([await outbox.status(), await deadLettersOf(outbox)]).toMatchObject([
      [{ handler: 'new', dead: 1 }],
      [{ handler: 'new' }],
    ]);
  });

  test('formerNames that come a deploy late take over the rows too', async () => {
    const database = await newDatabase();
    for (const [n, name] of ['old', 'new', 'old'].entries()) {
      const app = await replica(database, { consume: false });
      app.listen({ name, channel: name, ...byKey });
      // On its own channel, so that the other name's record does not get it too.
      await app.bus.publishAsync(new Placed(n, name), { channel: name });
      await app.outbox.close();
    }
    const { outbox, listen } = await replica(database);
    const calls = listen({ name: 'new', formerNames: ['old'], ...byKey });
    await eventually(() => calls.length === 3);
    await outbox.drain();
    expect([calls.filter((n) => n !== 1), await outbox.status()]).toMatchObject([
      [0, 2],
      [{ handler: 'new', waiting: 0 }],
    ]);
  });
});

describe('mistakes', () => {
  test('a bus with no outbox fails each send, and names the cure', async () => {
    const { bus } = rootOf({ subscribers: [Mail] });
    expect((await rejection(bus.publishAsync(new Placed()))).failures).toMatchObject([
      { handler: 'mail', error: { message: expect.stringMatching(/openOutbox/) } },
    ]);
  });

  test('two handlers with one name are refused, however they come', async () => {
    @injectable()
    class Other {
      @Durable(Paid, { name: 'other', formerNames: ['mail'] }) confirm() {}
    }
    @injectable()
    class Heir extends Mail {}
    const twice = /Two durable handlers have the name 'mail'/;
    await expect(replica(newSqlite(), { subscribers: [Mail, Other] })).rejects.toThrow(twice);
    await expect(replica(newSqlite(), { subscribers: [Mail, Heir] })).rejects.toThrow(twice);
    const { listen, bus, container } = await replica(newSqlite(), { subscribers: [Mail] });
    expect(() => listen({ name: 'mail' })).toThrow(twice);
    registerEventAggregator(container, { subscribers: [Other] });
    await expect(bus.publishAsync(new Paid())).rejects.toThrow(twice);
    await bus.publishAsync(new Placed());
  });

  test('a class that is not listed, or is listed below the outbox, gets no rows', async () => {
    const database = newSqlite();
    const { container, bus } = await replica(database);
    await expect(scopeOf(container, { subscribers: [Mail] }).bus.publishAsync(new Placed())).rejects.toThrow(
      /scope below/,
    );
    class Loose {
      @Durable(Paid, { name: 'loose' }) confirm() {}
    }
    const loose = container.resolve(Loose);
    await expect(bus.publishAsync(new Paid())).rejects.toThrow(/is not listed/);
    expect([await rowCount(database), bus.isRegistered(loose)]).toEqual([0, true]);
  });

  test('a method with two names gets a row for each', async () => {
    const calls: string[] = [];
    @injectable()
    class Both {
      @Durable(Placed, { name: 'one' })
      @Durable(Paid, { name: 'two' })
      handle(event: Placed | Paid) {
        calls.push(event.constructor.name);
      }
      @Durable(Placed, { name: 'three' })
      @Durable(Placed, { name: 'four' })
      @Subscribe(Placed)
      also() {
        calls.push('also');
      }
    }
    const { bus, outbox } = await replica(newSqlite(), { subscribers: [Both] });
    bus.publish(new Placed());
    bus.publish(new Paid());
    await outbox.drain();
    expect(calls.sort()).toEqual(['Paid', 'Placed', 'also', 'also', 'also']);
  });

  test('a base class needs no name if its subclasses have one', async () => {
    @Message('test.named-ping')
    class NamedPing extends Ping {}
    const without = await replica(newSqlite());
    expect(() => without.listen({}, undefined, Ping)).toThrow(/Ping, which has no name/);
    const { bus, outbox, listen } = await replica(newSqlite(), { types: [NamedPing] });
    const calls = listen({}, undefined, Ping);
    bus.publish(new NamedPing(1));
    await outbox.drain();
    expect(calls).toEqual([1]);
  });

  test.each([
    [() => Durable(Placed, undefined as any), /needs a `name`/],
    [() => Durable(Placed, { name: 'a b' }), /"name"/],
    [() => Durable(Placed, { name: 'a', concurrency: 0 }), /"concurrency"/],
    [() => Durable(Placed, { name: 'a', priority: 1 } as any), /priority/],
    [() => Durable(Ask as any, { name: 'a' }), /only events are stored/],
    [() => Durable(Poll as any, { name: 'a' }), /only events are stored/],
    [() => Durable(undefined as any, { name: 'a' }), /import cycle/],
    [() => postgresStore('postgres://localhost' as any), /pg\.Pool/],
    [() => sqliteStore('app.db' as any), /open database/],
  ])('%s is refused', (act, text) => expect(act).toThrow(text));

  test('openOutbox refuses a wrong store, a second outbox and a disposed bus', async () => {
    const database = newSqlite();
    const { bus, outbox } = await replica(database);
    await expect(openOutbox(new EventAggregator(), database.connect())).rejects.toThrow(/got no store/);
    await expect(openOutbox(bus, storeOf(database))).rejects.toThrow(/has an outbox already/);
    await expect(outbox.within({ query: async () => [] }, () => {})).rejects.toThrow(/needs PostgreSQL/);
    bus.dispose();
    await outbox.close();
    await expect(openOutbox(bus, storeOf(database))).rejects.toThrow(/disposed/);
  });
});
