// The main job of each page, in a second engine.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import type { Browser, Page } from 'puppeteer-core';
import { Ask, fail, Ping, setUp } from '../support/bus.js';
import { launchFirefox } from '../support/firefox.js';
import { served } from '../support/inspector.js';
import { HEAD, project } from '../support/map.js';

let browser: Browser;
let page: Page;
let faults: string[];

beforeAll(async () => void (browser = await launchFirefox()), 180_000);
afterAll(() => browser?.close());
beforeEach(async () => {
  page = await browser.newPage();
  faults = [];
  page.on('pageerror', (error) => void faults.push(String(error)));
});
afterEach(async () => {
  await page.close();
  expect(faults).toEqual([]);
});

const sees = (selector: string, text: string) =>
  page.waitForFunction(
    (selector, text) => {
      const root = document.querySelector('aside > div')?.shadowRoot ?? document;
      return [...root.querySelectorAll(selector)].some(({ textContent }) => textContent.includes(text));
    },
    {},
    selector,
    text,
  );

async function searchAndPick(text: string) {
  await page.locator('.search').click();
  await page.keyboard.type(text);
  await page.keyboard.press('ArrowDown');
  await page.keyboard.press('Enter');
}

test('the map finds a message, draws its flow, and keeps the place through a reload', async () => {
  const { folder, run } = project({
    'app.ts': `${HEAD}class Placed {} class Paid {} function place() { bus.publish(new Placed()); }
      bus.subscribe(Placed, function charge() { bus.publish(new Paid()); });`,
  });
  run('--out', 'map.html');
  await page.goto(pathToFileURL(join(folder, 'map.html')).href);
  await searchAndPick('placed');
  await sees('h2:focus', 'Placed');
  await page.reload();
  await sees('[aria-label="Handled by"]', 'charge');
  expect(await page.$eval('.picked rect', (box) => box.getBoundingClientRect().height)).toBeGreaterThan(20);
});

test('the inspector finds a failed flow, opens it at its error, and counts its handlers', async () => {
  const { bus } = setUp();
  const { url } = await served(bus);
  bus.subscribe(Ping, ({ n }) => (n === 13 ? bus.request(new Ask()) : undefined), { name: 'Orders.place' });
  bus.handle(Ask, fail(new Error('Cannot charge', { cause: new RangeError('The card was declined') })));
  for (let n = 0; n < 100; n++) bus.publish(new Ping(n));
  await page.goto(url);
  await sees('header', '101 sends');
  await searchAndPick('declined');
  await sees('.error', 'Caused by: RangeError: The card was declined');
  await page.reload();
  await sees('.waterfall', 'Flow #14');
  await page.locator('[role=tab]:nth-child(2)').click();
  await sees('tr', 'Orders.place');
  const cells = await page.$$eval('[data-heading=Calls]', (all) => all.map(({ textContent }) => textContent));
  expect(cells).toEqual(['1', '–', '100']);
});

test("mounted in a page, the inspector shows an error with Firefox's own stack", async () => {
  const entryPoints = [join(__dirname, 'fixtures/inspector-host.mjs')];
  const [{ text }] = buildSync({ entryPoints, bundle: true, write: false, tsconfigRaw: {} }).outputFiles;
  await page.setContent('<aside style="height: 600px"></aside>');
  await page.evaluate(text);
  await page.evaluate(`mount('aside'); class Broken {}
    bus.subscribe(Broken, function breaks() { throw new TypeError('No such thing'); }); bus.publish(new Broken()); 0`);
  await page.locator('aside >>> .row').click();
  await sees('.error strong', 'TypeError: No such thing');
  await sees('.error summary', 'breaks@');
});
