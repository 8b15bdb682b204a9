// Durable methods of objects that another framework builds.
import { Durable, openOutbox } from 'tsyringe-event-aggregator/durable';
import { setUp } from '../support/bus.js';
import { collectGarbage, dropped, expectCollected } from '../support/gc.js';
import { Placed, storeOf } from './app.js';
import { afterTest, newSqlite } from './databases.js';

test.each(['before', 'after'])('an object that is registered %s the opening is held, until it ends', async (when) => {
  const { bus, failures } = setUp();
  const calls: number[] = [];
  class Provider {
    @Durable(Placed, { name: 'provider' })
    hear({ n }: Placed) {
      calls.push(n);
    }
  }
  const register = () => dropped((provider = new Provider()) => (bus.register(provider), provider));
  const early = when === 'before' ? register() : undefined;
  const outbox = await openOutbox(bus, storeOf(newSqlite()));
  afterTest(() => outbox.close());
  const provider = early ?? register();
  await collectGarbage();
  bus.publish(new Placed(1));
  await outbox.drain();
  expect([calls, failures]).toEqual([[1], []]);
  bus.unregister(provider.deref()!);
  await expectCollected(provider);
});
