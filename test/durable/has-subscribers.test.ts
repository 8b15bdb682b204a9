import { Message, Undelivered } from 'tsyringe-event-aggregator';
import { Durable } from 'tsyringe-event-aggregator/durable';
import { bridge, portTransport } from 'tsyringe-event-aggregator/remote';
import { heard } from '../support/bus.js';
import { side } from '../support/remote.js';
import { ownPorts } from '../support/sockets.js';
import { Paid, Placed, replica } from './app.js';
import { afterTest, eventually, newSqlite } from './databases.js';

/** A process without handlers, on a database where another has recorded one for `Placed`. */
async function sender(options?: { channel: string }) {
  const database = newSqlite();
  const worker = await replica(database);
  worker.listen(options);
  await worker.outbox.drain();
  await worker.outbox.close();
  return replica(database);
}

describe('hasSubscribers', () => {
  test('counts a handler that only the database knows, in every scope, while the outbox is open', async () => {
    @Message('test.placed-again')
    class PlacedAgain extends Placed {}

    const { bus, outbox } = await sender();
    for (const each of [bus, bus.createScope()])
      expect([Placed, PlacedAgain, Paid].map((type) => each.hasSubscribers(type))).toEqual([true, true, false]);
    expect(bus.hasSubscribers(Placed, { except: {} })).toBe(true);
    await outbox.close();
    expect(bus.hasSubscribers(Placed)).toBe(false);
  });

  test('counts it on its channel alone, and until it is retired', async () => {
    const { bus, outbox } = await sender({ channel: 'eu' });
    const answers = () => ['eu', 'us', undefined].map((channel) => bus.hasSubscribers(Placed, { channel }));
    expect(answers()).toEqual([true, false, false]);
    await outbox.retire('h');
    expect(answers()).toEqual([false, false, false]);
  });

  test("leaves out the record of an owner's own handler with `except`", async () => {
    class Mail {
      @Durable(Placed, { name: 'mail' })
      send() {}
    }
    const { bus, outbox } = await replica(newSqlite());
    const mail = new Mail();
    bus.register(mail);
    await outbox.drain();
    expect([bus.hasSubscribers(Placed), bus.hasSubscribers(Placed, { except: mail })]).toEqual([true, false]);
  });
});

test("an arrival is not stored for another process's handler, and so is Undelivered, once", async () => {
  const { bus } = await sender();
  const unheard = heard(bus, Undelivered);
  const [near, far] = ownPorts().map(portTransport);
  const [link, peer] = await Promise.all([
    bridge(bus, near, { receive: [Placed, Paid] }),
    side(far, { send: [Placed, Paid] }),
  ]);
  afterTest(link.close);
  const paid = heard(bus, Paid);
  await peer.bus.publishAsync(new Placed(1));
  await peer.bus.publishAsync(new Paid());
  await eventually(() => paid.length && unheard.length);
  await link.close();
  expect(unheard).toMatchObject([{ message: new Placed(1), reason: 'unheard' }]);
});

test('an arrival that is stored for the handler of another copy of its class is not Undelivered', async () => {
  @Message('test.placed')
  class Copy {}

  const { bus, outbox, listen } = await replica(newSqlite());
  const [calls, unheard] = [listen(), heard(bus, Undelivered)];
  const [near, far] = ownPorts().map(portTransport);
  const [link, peer] = await Promise.all([bridge(bus, near, { receive: [Copy] }), side(far, { send: [Placed] })]);
  afterTest(link.close);
  await peer.bus.publishAsync(new Placed(1));
  await eventually(() => calls.length);
  await link.close();
  await outbox.drain();
  expect([calls, unheard]).toEqual([[1], []]);
});
