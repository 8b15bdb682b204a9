import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { registerEventAggregator } from 'tsyringe-event-aggregator';
import { Database } from '../../examples/durable/database.js';
import { Payments } from '../../examples/durable/handlers.js';
import { OrderPlaced, PaymentOverdue, PaymentReceived } from '../../examples/durable/messages.js';
import { newContainer } from '../support/bus.js';
import { checkout } from '../support/process.js';
import { afterTest, describeEachStore, newSqlite } from './databases.js';

describeEachStore((newDatabase, server) => {
  test('the example is killed midway, confirms each order once, and cancels the unpaid one', async () => {
    const env = { ...process.env, DATABASE_URL: server ? (await newDatabase()).url : '' };
    const { stdout } = await promisify(execFile)(process.execPath, ['build/examples/durable/main.js'], {
      cwd: checkout,
      env,
    });
    expect(stdout).toMatch(/confirming[^]*was killed[^]*confirming/);
    expect(stdout.match(/(?<=-\d: )confirmations.*/g)).toEqual([
      'confirmations 1, paid',
      'confirmations 1, cancelled',
      'confirmations 1, paid',
      'confirmations 1, paid',
      'confirmations 0, never placed',
      'confirmations 1, paid',
    ]);
  });
});

test("the process manager ignores a time-out that comes after its process's end, and starts none for it", async () => {
  const container = newContainer();
  const bus = registerEventAggregator(container, { subscribers: [Payments] });
  const db = await Database.open(bus, newSqlite().url);
  afterTest(() => db.close());
  container.registerInstance(Database, db);
  await db.query('create table example_payments (id text primary key, state text)');
  for (const event of [
    new OrderPlaced('a'),
    new PaymentReceived('a'),
    new PaymentOverdue('a'),
    new PaymentOverdue('b'),
  ])
    bus.publish(event);
  await db.outbox.drain();
  expect(await db.query('select * from example_payments')).toEqual([{ id: 'a', state: 'paid' }]);
  expect(await db.outbox.status()).toMatchObject([{ waiting: 0, dead: 0 }]);
});
