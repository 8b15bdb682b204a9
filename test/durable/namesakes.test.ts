// A stored message is known by its name, whichever class object has it.
import { Message, Undelivered } from 'tsyringe-event-aggregator';
import { z } from 'zod';
import { heard } from '../support/bus.js';
import { byKey, replica, rowCount } from './app.js';
import { describeEachStore } from './databases.js';

/** What one evaluation of a module of messages gives. */
function evaluate(name = 'twice.placed', formerNames?: string[]) {
  @Message('twice.money')
  class Money {
    constructor(readonly cents: number) {}
  }
  @Message(name, { formerNames })
  class Placed {
    readonly key = 'a';
    constructor(
      readonly n: number,
      readonly total = new Money(n),
    ) {}
  }
  return { Money, Placed };
}

describeEachStore((newDatabase) => {
  test("a second copy of a class reaches the first one's handler, as that handler's own class", async () => {
    const [first, second, third] = [evaluate(), evaluate(), evaluate()];
    const { bus, outbox, listen, errors } = await replica(await newDatabase(), { types: [first.Money] });
    const [kinds, unheard] = [new Set<boolean>(), heard(bus, Undelivered)];
    const calls = listen(byKey, (event) => kinds.add(event instanceof first.Placed), first.Placed);
    const others = listen(
      { name: 'other', ...byKey },
      (event) => kinds.add(event instanceof second.Placed),
      second.Placed,
    );
    await outbox.transaction(() => [first, second, third].forEach(({ Placed }, n) => bus.publish(new Placed(n))));
    await outbox.drain({ timeoutMs: 20_000 });
    expect([calls, others, [...kinds], unheard, errors()]).toEqual([[0, 1, 2], [0, 1, 2], [true], [], []]);
  });

  test('formerNames takes over the rows and the timers of the old name, in order', async () => {
    const database = await newDatabase();
    const [before, after] = [evaluate(), evaluate('twice.ordered', ['twice.placed'])];
    const old = await replica(database, { consume: false, types: [before.Money] });
    old.listen(byKey, undefined, before.Placed);
    await old.bus.publishAsync(new before.Placed(1));
    for (const id of ['a', 'b']) await old.outbox.publishLater(new before.Placed(9), { id, delayMs: 600_000 });
    await old.outbox.close();

    const { bus, outbox, listen, errors } = await replica(database, { types: [after.Money] });
    const calls = listen(byKey, undefined, after.Placed);
    await bus.publishAsync(new after.Placed(2));
    await outbox.drain({ timeoutMs: 20_000 });
    expect(await outbox.cancel(after.Placed, 'a')).toBe(true);
    await outbox.publishLater(new after.Placed(3), { id: 'b', delayMs: 0 });
    await outbox.drain();
    expect([calls, await rowCount(database), errors()]).toEqual([[1, 2, 3], 0, []]);
  });

  test('an event comes back with the fields that its schema does not name, at any depth', async () => {
    const schema = z.object({ id: z.string().trim(), lines: z.array(z.object({ sku: z.string() })) });
    @Message('twice.checked', { schema })
    class Checked {
      id = ' one ';
      cents = 450;
      lines = [{ sku: 'tea', count: 2 }];
    }
    const { bus, outbox, listen } = await replica(await newDatabase());
    const events: unknown[] = [];
    listen({}, (event) => events.push(event), Checked);
    await bus.publishAsync(new Checked());
    await outbox.drain();
    expect(events).toEqual([{ id: 'one', cents: 450, lines: [{ sku: 'tea', count: 2 }] }]);
  });
});

test('a former name must be a name', () => {
  expect(() => Message('a.b', { formerNames: ['not one'] })).toThrow(/A former name of 'a.b' is "not one"/);
  expect(() => Message('a.b', { formerNames: 'a.c' as any })).toThrow(/an array of names/);
});
