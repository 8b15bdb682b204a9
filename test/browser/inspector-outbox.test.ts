import Database from 'libsql';
import { openOutbox, sqliteStore } from 'tsyringe-event-aggregator/durable';
import { Message } from 'tsyringe-event-aggregator/remote';
import { deferred } from '../support/async.js';
import { fail, setUp } from '../support/bus.js';
import { launchChromium } from '../support/chromium.js';
import { served } from '../support/inspector.js';

@Message('test.placed')
class Placed {
  constructor(readonly customer: string) {}
}

test("an outbox's attempts are in their sender's flow, and its backlog and dead letters have a tab", async () => {
  const { bus } = setUp();
  const database = new Database(':memory:');
  const outbox = await openOutbox(bus, sqliteStore(database));
  const gate = deferred();
  outbox.subscribe(Placed, fail(new Error('No mailbox')), { name: 'mail.confirm', maxAttempts: 2, backoffMs: 0 });
  outbox.subscribe(Placed, () => gate.promise, { name: 'ledger.book' });
  const [discreet, open] = [await served(bus, { outbox }), await served(bus, { outbox, payloads: true })];
  const browser = await launchChromium();
  try {
    const page = await browser.newPage();
    await page.goto(open.url);
    await outbox.transaction(() => bus.publish(new Placed('secret')));
    await page.getByRole('option', { name: 'No mailbox' }).click();
    await page.getByRole('button', { name: /attempt 2 failed/ }).waitFor();
    // The second send is the DeadLettered.
    await page.getByText('2 sends · 3 calls').waitFor();

    await page.getByRole('tab', { name: 'Outbox' }).click();
    await page.getByRole('row', { name: 'mail.confirm 0 – 1' }).waitFor();
    await page.getByRole('row', { name: /^ledger\.book 1 .* 0$/ }).waitFor();
    await page.locator('.letter', { hasText: 'No mailbox' }).click();
    await page.getByText('"customer":"secret"').waitFor();
    const withheld = await discreet.get('outbox');
    expect(withheld.figures.deadLetters).toMatchObject([{ handler: 'mail.confirm', type: 'test.placed' }]);
    expect(JSON.stringify(withheld)).not.toContain('secret');

    gate.resolve();
    await page.getByRole('row', { name: 'ledger.book 0 – 0' }).waitFor();
    await outbox.close();
    database.close();
    await page.getByText('The outbox cannot be read').waitFor();
  } finally {
    gate.resolve();
    await Promise.all([browser.close(), outbox.close()]);
  }
});
