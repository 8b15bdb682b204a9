// The tables hold only a digest of a key of over 200 characters.
import { DeadLettered } from 'tsyringe-event-aggregator/durable';
import { fail, heard } from '../support/bus.js';
import { deadLettersOf, Placed, replica } from './app.js';
import { eventually } from './databases.js';
import { describeEachStoreAndMemory } from './memory.js';

const LONG = `"tenant"\n${'x'.repeat(300)}`;
const DIGEST = expect.stringMatching(/^\\#[\w-]{43}$/);

describeEachStoreAndMemory((newDatabase) => {
  /** Lets one event die, and gives the keys that its `DeadLettered` and its dead letter have. */
  async function keysOf(key: (event: Placed) => string) {
    const { bus, outbox, listen } = await replica(await newDatabase());
    const notices = heard(bus, DeadLettered);
    listen({ key, maxAttempts: 1 }, fail('declined'));
    await bus.publishAsync(new Placed(7, LONG));
    await eventually(() => notices.length);
    return [...notices, ...(await deadLettersOf(outbox))].map((each) => each.key);
  }

  test('a DeadLettered and its dead letter have the whole of a long key', async () => {
    expect(await keysOf(({ key, n }) => `${key}/${n}`)).toEqual([`${LONG}/7`, `${LONG}/7`]);
  });

  test('a key that its function no longer gives stays a digest', async () => {
    let calls = 0;
    expect(await keysOf(({ key }) => `${key}/${calls++}`)).toEqual([DIGEST, DIGEST]);
  });

  test('so does a key whose function now throws', async () => {
    let calls = 0;
    expect(await keysOf(({ key }) => (calls++ ? fail('changed')() : key))).toEqual([DIGEST, DIGEST]);
  });

  test('so does a key that a DeadLettered has no room for', async () => {
    expect(await keysOf(() => 'x'.repeat(2_000_000))).toEqual([DIGEST, DIGEST]);
  });
});
