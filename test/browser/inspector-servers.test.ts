// The inspector beside a real database and a real broker.
import { execFileSync } from 'node:child_process';
import type { Browser, Page } from 'playwright-core';
import { openOutbox, postgresStore } from 'tsyringe-event-aggregator/durable';
import { natsTransport } from 'tsyringe-event-aggregator/nats';
import { correlate } from 'tsyringe-event-aggregator/node';
import { bridge, Message } from 'tsyringe-event-aggregator/remote';
import { afterTest, describeWithPostgres, eventually } from '../durable/databases.js';
import { deferred } from '../support/async.js';
import { fail, Ping, Pong, setUp } from '../support/bus.js';
import { launchChromium } from '../support/chromium.js';
import { served } from '../support/inspector.js';
import { describeWithNats, natsServer } from '../support/nats-server.js';

@Message('test.placed')
class Placed {
  constructor(readonly n = 0) {}
}
@Message('test.shipped')
class Shipped {}

let browser: Browser;
let page: Page;
beforeAll(async () => void (browser = await launchChromium()));
afterAll(() => browser.close());
beforeEach(async () => void (page = await browser.newPage()));
afterEach(() => page.close());

const flows = () => page.getByRole('listbox', { name: 'Flows' }).getByRole('option');
const steps = () => page.locator('.step-name .clip').allTextContents();
const sees = (text: string | RegExp) => page.getByText(text).first().waitFor();

describeWithPostgres('on PostgreSQL', (newDatabase) => {
  async function application(options = {}) {
    const { bus } = setUp();
    const database = await newDatabase();
    const outbox = await openOutbox(bus, postgresStore(database.connect(), { schema: database.name }), options);
    afterTest(() => outbox.close());
    return { bus, database, outbox, ...(await served(bus, { outbox })) };
  }

  test('while the database stalls, the Outbox tab gives the age of its figures and the cause', async () => {
    const { bus, database, outbox, url } = await application();
    outbox.subscribe(Placed, fail(new Error('No mailbox')), { name: 'mail', maxAttempts: 1 });
    await bus.publishAsync(new Placed());
    await page.goto(`${url}#tab=outbox`);
    await page.getByRole('row', { name: 'mail 0 – 1' }).waitFor();

    const locker = await database.connect().connect();
    try {
      await locker.query('begin; lock table outbox_events in access exclusive mode');
      const alert = page.getByRole('alert').filter({ hasText: 'The outbox cannot be read' });
      // For longer than the server lets a connection idle.
      await alert.getByText(/figures are ([6-9]|\d\d)\.\d s old\. Its database has not answered for/).waitFor();
      expect(await page.locator('header .badge').textContent()).toBe('Stale');
      await page.getByRole('row', { name: 'mail 0 – 1' }).waitFor();
    } finally {
      locker.release(true);
    }
    await page.locator('header').getByText('Live').waitFor();
  });

  test('of 112 dead letters the newest are first, and the rest can be searched for and asked for', async () => {
    const { bus, outbox, url } = await application();
    const handler = ({ n }: Placed) => fail(new Error(`Order ${n} has no mailbox`))();
    outbox.subscribe(Placed, handler, { name: 'mail', maxAttempts: 1, key: () => 1 });
    const strange = `it's $(echo no) "7"; *`;
    await outbox.transaction(() => {
      for (let n = 1; n <= 112; n++) bus.publish(new Placed(n), { id: n === 7 ? strange : undefined });
    });
    await outbox.drain();
    await page.goto(`${url}#tab=outbox`);
    const letters = page.locator('.letter');
    await sees('The newest 100 of 112.');
    expect(await letters.first().innerText()).toMatch(/\d\d:\d\d:\d\d\s+mail\s+test\.placed\s+.*Order 112 has/);
    await page.getByRole('button', { name: 'Show older letters' }).click();
    await sees('112 letters, the newest first.');

    await page.goto('about:blank');
    await page.goto(`${url}#tab=outbox`);
    await page.getByLabel('Search dead letters').fill('ECHO mailbox');
    await sees('1 matching letter');
    await letters.click();
    await page.reload();
    const line = (await page.locator('.command').textContent())!;
    const words = execFileSync('sh', ['-c', `printf '%s\\n' ${line}`], { encoding: 'utf8' });
    expect(words.trimEnd().split('\n')).toEqual(['npx', 'event-outbox', 'replay', '--handler=mail', `--id=${strange}`]);
  });

  test('the Outbox tab shows a handler that has stalled, with the cause, and a schedule', async () => {
    const { bus, outbox, url } = await application({ leaseMs: 1000 });
    const gate = deferred();
    afterTest(gate.resolve);
    outbox.subscribe(Placed, () => gate.promise, { name: 'ledger', concurrency: 1 });
    await outbox.publishEvery(new Placed(), { id: 'yearly', cron: '0 3 29 2 *' });
    for (const n of [1, 2]) await bus.publishAsync(new Placed(n));
    await page.goto(`${url}#tab=outbox`);
    await page.getByRole('row', { name: /^ledger stalled 2 / }).waitFor();
    await page.getByRole('alert').filter({ hasText: 'ledger' }).waitFor();
    await page.getByRole('row', { name: '(publishEvery) schedules 1 – 0' }).waitFor();
  });

  test("what two flows send from the callbacks of one pool is under neither flow's handler", async () => {
    const { bus } = setUp();
    const pool = (await newDatabase()).connect({ max: 1 });
    const { url, sends } = await served(bus);
    const publishAfterQuery = ({ n }: Ping) =>
      new Promise((done) => pool.query('select 1', () => done(bus.publish(new Pong(), { id: `order ${n}` }))));
    bus.subscribe(Ping, publishAfterQuery, { name: 'Orders.save' });
    bus.subscribe(Pong, (_, { id }) => id === 'order 2' && fail(new Error('Order 2 is lost'))(), { name: 'Mail.send' });
    for (const n of [1, 2]) bus.publish(new Ping(n));
    await bus.drain();
    expect((await sends()).map(({ flow }) => flow)).toEqual([1, 2, 3, 4]);
    await page.goto(url);
    await flows().filter({ hasText: 'Order 2 is lost' }).click();
    await sees('that Orders.save set up, perhaps for other work');
    expect(await steps()).toEqual(['Pong', 'Mail.send']);
  });
});

describeWithNats('over NATS', () => {
  const server = natsServer();

  test('an arrival shows its source and what it led to, and an answer to it joins the flow that began it', async () => {
    const [shop, depot] = [setUp().bus, setUp().bus];
    for (const bus of [shop, depot]) bus.use(correlate());
    const [atShop, atDepot] = [await served(shop), await served(depot)];
    depot.subscribe(Placed, () => depot.publishAsync(new Shipped()), { name: 'Depot.ship' });
    shop.subscribe(Shipped, fail(new Error('No mailbox')), { name: 'Mail.tell' });
    const link = async (bus: typeof shop, service: string, send: any, receive: any) => {
      const transport = natsTransport(await server.connect(), { service });
      const opened = await bridge(bus, transport, { send: [send], receive: [receive] });
      afterTest(() => opened.close());
    };
    await link(shop, 'shop', Placed, Shipped);
    await link(depot, 'depot', Shipped, Placed);
    for (const n of [1, 2]) await shop.publishAsync(new Placed(n));
    await eventually(async () => (await atShop.sends()).filter(({ calls }) => calls[0]?.error).length === 2);

    await page.goto(atDepot.url);
    await page.getByRole('tab', { name: 'Flows 2' }).waitFor();
    await flows().first().click();
    await page.getByRole('button', { name: /^publish\w* Placed/ }).click();
    expect((await steps()).slice(0, 3)).toEqual(['Placed', 'Depot.ship', 'Shipped']);
    expect(await page.locator('dl').innerText()).toMatch(/Source\s+\S*shop/);

    await page.goto(atShop.url);
    await page.getByRole('button', { name: 'failed 2' }).click();
    await flows().first().click();
    await sees('Error: No mailbox');
    expect(await steps()).toEqual(['Placed', 'bridge', 'Shipped', 'Mail.tell']);
  });
});
