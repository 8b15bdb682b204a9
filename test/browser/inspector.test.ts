import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import type { Browser, Page } from 'playwright-core';
import { EventAggregator, retry } from 'tsyringe-event-aggregator';
import { deferred } from '../support/async.js';
import { Ask, fail, never, Ping, Pong, setUp } from '../support/bus.js';
import { launchChromium } from '../support/chromium.js';
import { served } from '../support/inspector.js';
import { freePorts } from '../support/nats-server.js';
import { startNode } from '../support/process.js';

let browser: Browser;
let page: Page;
let faults: string[];

beforeAll(async () => void (browser = await launchChromium()));
afterAll(() => browser.close());
beforeEach(async () => {
  page = await browser.newPage();
  faults = [];
  page.on('pageerror', ({ message }) => faults.push(message));
  // The browser itself logs each request that finds the server away.
  page.on('console', (line) => line.text().startsWith('Failed to load resource') || faults.push(line.text()));
});
afterEach(async () => {
  await page.close();
  expect(faults).toEqual([]);
});

const flows = () => page.getByRole('listbox', { name: 'Flows' }).getByRole('option');
const waterfall = () => page.getByRole('region', { name: 'Waterfall' });
const steps = () => waterfall().locator('.step-name .clip').allTextContents();
const sees = (text: string | RegExp) => page.getByText(text).first().waitFor();
const press = (name: string | RegExp) => page.getByRole('button', { name }).click();
const openTab = (name: string) => page.getByRole('tab', { name }).click();
const flowCount = (count: number) =>
  page.getByRole('tab', { name: `Flows ${count.toLocaleString('en')}`, exact: true }).waitFor();

/** A ping leads to a command, which fails for 13. */
function application() {
  const { bus } = setUp();
  bus.subscribe(Ping, ({ n }) => bus.request(new Ask(n)), { name: 'Orders.place' });
  function charge({ n }: Ask) {
    if (n === 13) throw new RangeError('The card was declined');
    return n;
  }
  bus.handle(Ask, charge);
  return bus;
}

test('a failed flow is found by search, and opens at its error, by keyboard alone', async () => {
  const bus = application();
  await page.goto((await served(bus)).url);
  await sees('Nothing has been sent yet');
  for (let n = 0; n < 200; n++) bus.publish(new Ping(n));
  await flowCount(200);

  for (let stop = 0; stop < 3; stop++) await page.keyboard.press('Tab');
  await page.keyboard.type('DECLINED card');
  await page.keyboard.press('ArrowDown');
  await page.keyboard.press('Enter');
  await sees('Flow #14');
  expect(await flows().count()).toBe(1);
  expect(await steps()).toEqual(['Ping', 'Orders.place', 'Ask', 'charge']);
  expect(await waterfall().locator('.error').innerText()).toMatch(
    /^RangeError: The card was declined\s+at .*charge .*inspector\.test/,
  );

  await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await waterfall().getByRole('button', { name: 'publish Ping', expanded: true }).waitFor();
  await page.getByLabel('Search flows').fill('.* ([\\');
  await sees('No flow matches');
});

test("an error's causes are found by search, and are in view below its stack", async () => {
  const bus = application();
  bus.subscribe(
    Pong,
    fail(new Error('Cannot print', { cause: new TypeError('fetch failed', { cause: 'ECONNREFUSED' }) })),
  );
  await page.goto((await served(bus)).url);
  bus.publish(new Pong());
  bus.publish(new Ping(13));
  await flowCount(2);

  await page.getByLabel('Search flows').fill('econnrefused');
  await flows().filter({ hasText: 'declined' }).waitFor({ state: 'detached' });
  await flows().click();
  await sees('Flow #1');
  const inView = await waterfall()
    .locator('.error strong')
    .evaluateAll((titles) =>
      titles
        .filter((title) => {
          const { left, top } = title.getBoundingClientRect();
          return document.elementFromPoint(left + 5, top + 5) === title;
        })
        .map(({ textContent }) => textContent),
    );
  expect(inView).toEqual(['Error: Cannot print', 'Caused by: TypeError: fetch failed', 'Caused by: ECONNREFUSED']);
});

test('the newest flow is first, and failed, slow and unheard ones each have a filter', async () => {
  const bus = application();
  await page.goto((await served(bus)).url);
  await page.getByLabel('A handler is slow from').selectOption('1000');
  bus.subscribe(Pong, never, { channel: 'stuck' });
  bus.publish(new Ping(13));
  bus.publish(new Pong(), { channel: 'stuck' });
  bus.publish(new Pong());
  await page.getByRole('button', { name: 'slow 1' }).waitFor();
  const expected = { unheard: /Nobody heard Pong/, slow: /^Pong.*…slow/, failed: /The card was declined/ };
  expect(await flows().allTextContents()).toEqual(Object.values(expected).map((text) => expect.stringMatching(text)));
  for (const [mark, text] of Object.entries(expected)) {
    await press(`${mark} 1`);
    expect(await flows().allTextContents()).toEqual([expect.stringMatching(text)]);
    await press(`${mark} 1`);
  }
});

test('a paused page asks for nothing, and catches up when it resumes', async () => {
  const bus = application();
  const { url } = await served(bus);
  await page.clock.install();
  await page.goto(url);
  bus.publish(new Ping());
  await flowCount(1);
  await press('Pause');
  await sees('Paused');
  await page.clock.runFor(1000);
  const asked: string[] = [];
  page.on('request', (request) => asked.push(request.url()));
  bus.publish(new Ping());
  await page.clock.runFor(10_000);
  expect([await flows().count(), asked]).toEqual([1, []]);
  await press('Resume');
  await flowCount(2);
});

test('a pause that outlasts the history says how many sends were missed', async () => {
  const bus = application();
  await page.goto((await served(bus, { limit: 10 })).url);
  await sees('Live');
  await press('Pause');
  await sees('Paused');
  for (let count = 0; count < 25; count++) bus.publish(new Pong());
  await press('Resume');
  await sees(/missed 15 sends .* keeps only the last 10\. Raise/);
  await press('Close');
  await page.getByText('missed').waitFor({ state: 'detached' });
});

test("a flow's failure is the error that nobody caught, and a retry that succeeds is none", async () => {
  const bus = application();
  async function checkOut() {
    await bus.request(new Ask(13)).catch(() => {});
    throw new Error('Out of stock');
  }
  const flaky = (_: Pong, { attempt }: any) => attempt === 1 && fail(new Error('Try again'))();
  bus.subscribe(Pong, checkOut, { channel: 'caught' });
  bus.subscribe(Pong, flaky, { name: 'flaky', use: [retry({ backoffMs: 0 })] });
  await page.goto((await served(bus)).url);
  bus.publish(new Pong(), { channel: 'caught' });
  bus.publish(new Pong());
  await bus.drain();
  await flows().filter({ hasText: '1 send, 2 calls' }).click();
  await waterfall().getByRole('button', { name: 'flaky failed retried' }).waitFor();
  await press('failed 1');
  await flows().filter({ hasText: 'Out of stock' }).click();
  await waterfall().getByRole('button', { name: 'charge failed caught' }).waitFor();
  expect(await page.locator('.error strong').allTextContents()).toEqual(['Error: Out of stock']);
});

test("an error's long message, its fields, its last cause and its stack can be read and searched", async () => {
  const bus = application();
  const root = Object.assign(new Error('disk full'), { code: '53100', detail: 'Tablespace archive' });
  const cause = [1, 2, 3, 4, 5, 6].reduce((cause, at) => new Error(`step ${at}`, { cause }), root as Error);
  function saveOrder() {
    throw new Error(`insert into ${'"a", '.repeat(200)}"middle", ${'"b", '.repeat(200)} - violates unique`, { cause });
  }
  bus.subscribe(Pong, saveOrder, { name: 'saves' });
  await page.goto((await served(bus, { payloads: true })).url);
  bus.publish(new Pong());
  bus.publish(new Ping(13));
  await flowCount(2);
  await page.getByLabel('Search flows').fill('violates middle 53100 tablespace saveOrder');
  await flows().filter({ hasText: 'declined' }).waitFor({ state: 'detached' });
  await flows().click();
  for (const text of ['- violates unique', 'Caused by: Error: disk full', 'detail: "Tablespace archive"']) {
    await waterfall().getByText(text).first().waitFor();
  }
  await page.getByText('The whole message').click();
  expect(await page.locator('.error').first().innerText()).toContain('"middle"');

  // A click below an opened stack lands where it was aimed.
  await page.locator('summary', { hasText: 'saveOrder' }).click();
  await page.locator('summary').last().click({ delay: 50 });
  expect(await page.locator('details[open]').count()).toBe(3);
});

describe('the place is kept', () => {
  const cursor = () => page.locator('.row.cursor');
  const isSeen = (selector: string) =>
    page.locator(selector).evaluate((element) => {
      const { x, y, width, height } = element.getBoundingClientRect();
      return element.contains(document.elementFromPoint(x + width / 2, y + height / 2));
    });

  test("flows that arrive do not push the keyboard's row off the screen", async () => {
    const bus = application();
    await page.goto((await served(bus)).url);
    for (const n of [13, 1]) bus.publish(new Ping(n));
    await flowCount(2);
    await page.getByLabel('Search flows').press('ArrowDown');
    await page.keyboard.press('ArrowDown');
    let total = 2;
    for (const more of [3, 25, 170]) {
      for (let count = 0; count < more; count++) bus.publish(new Pong());
      await flowCount((total += more));
      expect([await cursor().textContent(), await isSeen('.row.cursor')]).toEqual([
        expect.stringContaining('declined'),
        true,
      ]);
    }
  });

  test('at 375 px the focus goes with Enter to the flow, and with Back to its row', async () => {
    const bus = application();
    await page.setViewportSize({ width: 375, height: 500 });
    await page.goto((await served(bus)).url);
    bus.publish(new Ping(13));
    await flowCount(1);
    await page.getByLabel('Search flows').press('ArrowDown');
    await page.keyboard.press('Enter');
    await page.locator('.step:focus', { hasText: 'charge' }).waitFor();
    expect(await isSeen('.step:focus')).toBe(true);
    await page.goBack();
    await page.locator('.list:focus').waitFor();
    expect(await isSeen('.row.cursor')).toBe(true);
  });

  test('a reload keeps the tab, the searches, the filters, the order and the flow', async () => {
    const bus = application();
    await page.goto((await served(bus)).url);
    for (const n of [1, 13, 2]) bus.publish(new Ping(n));
    await press('failed 1');
    await page.getByLabel('Search flows').fill('card');
    await flows().click();
    await openTab('Subscriptions');
    await page.getByLabel('Search subscriptions').fill('orders');
    await press('Calls');
    await page.reload();
    await page.locator('th[aria-sort=descending]', { hasText: 'Calls' }).waitFor();
    expect(await page.locator('tbody tr').count()).toBe(1);
    await openTab('Flows');
    await sees('Flow #2');
    await page.getByRole('button', { name: 'failed 1', pressed: true }).waitFor();
    expect(await page.getByLabel('Search flows').inputValue()).toBe('card');
  });
});

test('the table sorts all its handlers by each column, in both directions', async () => {
  const bus = new EventAggregator();
  await page.goto(`${(await served(bus)).url}#tab=subscriptions`);
  for (let n = 100; n < 350; n++) bus.subscribe(Ping, n === 340 ? never : () => {}, { name: `view ${n}` });
  bus.publish(new Ping());
  await sees('1 running');
  const first = () => page.locator('td[data-heading=Handler]').first().innerText();
  await press('Running');
  expect(await first()).toBe('view 340');
  await press('Handler');
  expect(await first()).toBe('view 100');
  await press('Handler');
  expect(await first()).toBe('view 349');
  await press('Show 50 more');
  expect(await page.locator('tbody tr').count()).toBe(250);
});

test('the page forgets what the application does, but for the flow that is open', async () => {
  const bus = application();
  await page.goto((await served(bus, { limit: 10 })).url);
  bus.publish(new Ping(13));
  await flows().click();
  for (let count = 0; count < 100; count++) bus.publish(new Ping());
  await flowCount(6);
  expect(await steps()).toHaveLength(4);
});

test('an open flow of thousands of sends stays when the application forgets it', async () => {
  const { bus } = setUp();
  await page.goto((await served(bus, { limit: 2000 })).url);
  bus.subscribe(Ping, () => Array.from({ length: 1500 }, () => bus.publish(new Pong())));
  bus.publish(new Ping());
  await flows().click();
  for (let count = 0; count < 2000; count++) bus.publish(new Pong());
  await flowCount(2001);
  await waterfall().getByText('1,501 sends').waitFor();
});

test('an open flow shows how its handler ends, once, after the application has forgotten it', async () => {
  const { bus } = setUp();
  await page.goto((await served(bus, { limit: 2 })).url);
  const gate = deferred();
  bus.subscribe(Ping, () => gate.promise, { name: 'waits' });
  bus.publish(new Ping());
  await flows().click();
  for (let count = 0; count < 2; count++) bus.publish(new Pong());
  await flowCount(3);
  gate.reject(new Error('Too late'));
  await waterfall().getByText('Error: Too late').waitFor();
  expect(await steps()).toEqual(['Ping', 'waits']);
});

test('a flow opens with its first failure in view, however many unheard events come before it', async () => {
  const { bus } = setUp();
  await page.goto((await served(bus)).url);
  bus.subscribe(Ping, ({ n }) => {
    if (n === 2) throw new Error('At last');
    for (let count = 0; count < 300; count++) bus.publish(new Pong());
    bus.publish(new Ping(2));
  });
  bus.publish(new Ping(1));
  await flows().click();
  await waterfall().getByText('Error: At last').waitFor();
  await page.waitForFunction(() => {
    const { top } = document.querySelector('.error')!.getBoundingClientRect();
    return top > 0 && top < innerHeight;
  });
});

test('a loop of thousands of sends opens, and shows the failure at its end', async () => {
  const { bus } = setUp();
  const { url } = await served(bus);
  bus.subscribe(Ping, ({ n }) => (n < 5000 ? bus.enqueue(new Ping(n + 1)) : fail(new Error('At last'))()));
  bus.publish(new Ping(1));
  await bus.drain();
  await page.goto(url);
  // On a busy machine any call may count as slow, and would be shown too.
  await page.getByLabel('A handler is slow from').selectOption('10000');
  await flows().click();
  await waterfall().getByText('Error: At last').waitFor();
  expect(await steps()).toHaveLength(101);
  await press('Show 100 more of 9,900');
  expect(await steps()).toHaveLength(201);
});

describe('after a restart of the server', () => {
  async function restart(token?: string) {
    const bus = application();
    const [port] = await freePorts(1);
    const first = await served(bus, { token, port });
    await page.goto(first.url);
    bus.publish(new Ping(13));
    await flows().click();
    await first.close();
    await page
      .getByRole('alert')
      .getByText(
        token
          ? /has stopped\. This page keeps trying.* What is shown is from \d/
          : /has stopped\. If it starts again, it has a new address/,
      )
      .waitFor();
    const next = new EventAggregator();
    const second = await served(next, { token, port });
    next.publish(new Pong());
    return second;
  }

  test('with a fixed token, the page goes on by itself, and says what is gone', async () => {
    await restart('the-same-token-each-time');
    await sees('Nobody heard Pong');
    await sees(/The application restarted at .* The old one, with 1 flow, is gone/);
    await sees('It is from before a restart.');
    expect([await flows().count(), await page.getByRole('alert').count(), await waterfall().count()]).toEqual([
      1, 0, 0,
    ]);
  });

  test('with a new token, the page keeps what it has, and says what to do', async () => {
    const { url } = await restart();
    await page.getByRole('alert').getByText('restarted with a new address').waitFor();
    expect(await steps()).toHaveLength(4);
    await page.goto(url);
    await sees('Nobody heard Pong');
  });
});

test.each([1200, 375])('at %d px, markup and long names show as text, and no view overflows', async (width) => {
  const markup = `<img src=x onerror="console.log(1)"><b>${'long'.repeat(30)}</b>`;
  const { [markup]: Marked } = { [markup]: class {} };
  const { bus } = setUp();
  const outbox = {
    status: async () => [{ handler: markup, waiting: 1, dead: 1, oldestMs: 1, known: false }],
    async *deadLetters() {
      yield { handler: markup, id: markup, type: markup, payload: markup, error: markup };
    },
  };
  await page.setViewportSize({ width, height: 700 });
  await page.goto((await served(bus, { payloads: true, outbox })).url);
  bus.subscribe(Marked, fail(new Error(markup)), { name: markup, channel: markup });
  bus.publish(Object.assign(new Marked(), { '<i>key</i>': '<script>1</script>' }), { channel: markup });

  async function check() {
    await sees(markup);
    expect(await page.locator('body').locator('img, b, i, script').count()).toBe(0);
    const overflows = (all: Element[]) =>
      all.filter((each) => each.scrollWidth > each.clientWidth).map((each) => each.className);
    expect(await page.locator('html, .split, .split-main, .sheet').evaluateAll(overflows)).toEqual([]);
  }
  await flows().click();
  await sees('<i>key</i>: "<script>1</script>"');
  await check();
  await openTab('Subscriptions');
  await check();
  await openTab('Outbox');
  await page.locator('.letter').click();
  await check();
});

test('subscriptions show their counts as they change', async () => {
  const bus = application();
  await page.goto((await served(bus)).url);
  for (const n of [1, 2, 13]) bus.publish(new Ping(n));
  await flowCount(3);
  await openTab('Subscriptions');
  await page.getByRole('row', { name: /Ask charge 1 0 3 1 / }).waitFor();
  const views = [1, 2].map(() => bus.subscribe(Pong, () => {}, { name: 'View.draw' }));
  await page.getByRole('row', { name: /Pong View\.draw 2 / }).waitFor();
  views[0].unsubscribe();
  await page.getByRole('row', { name: /Pong View\.draw 1 / }).waitFor();
  await openTab('Outbox');
  await sees('No outbox was given');
});

describe('mounted', () => {
  beforeEach(async () => {
    const entryPoints = [join(__dirname, 'fixtures/inspector-host.mjs')];
    const [{ text }] = buildSync({ entryPoints, bundle: true, write: false, tsconfigRaw: {} }).outputFiles;
    await page.setContent('<aside></aside>');
    await page.addScriptTag({ content: text });
  });

  test('in a window of its own, it goes on while the application is out of sight', async () => {
    const opened = page.waitForEvent('popup');
    await page.evaluate(`Object.defineProperty(document, 'hidden', { value: true }); mountIn(open().document.body)`);
    const popup = await opened;
    await page.evaluate('send()');
    await popup.getByRole('listbox').getByText('Clicked').click();
    await popup.getByText('Flow #1').waitFor();
  });

  test("typing a search sets off none of the application's shortcuts, but for chords and Escape", async () => {
    await page.evaluate(`mount('aside'); keys = []; addEventListener('keydown', ({ key }) => keys.push(key))`);
    await page.getByLabel('Search flows').pressSequentially('s /');
    for (const key of ['Backspace', 'Alt+k', 'Escape']) await page.keyboard.press(key);
    expect(await page.evaluate('keys')).toEqual(['Alt', 'k', 'Escape']);
  });

  test('it says when its bus is disposed, and keeps the flows', async () => {
    await page.evaluate(`mount('aside'); send()`);
    await flowCount(2);
    await page.evaluate('void bus.dispose()');
    await page.getByRole('alert').getByText('The bus is disposed').waitFor();
    expect([await flows().count(), await page.getByText('Live', { exact: true }).count()]).toEqual([2, 0]);
  });

  test("it leaves the application's URL alone", async () => {
    await page.evaluate(`mount('aside'); send()`);
    await flows().first().click();
    await openTab('Subscriptions');
    await sees('Clicked');
    expect(page.url()).toBe('about:blank');
  });

  test('in a narrow element, the three filters share a row', async () => {
    await page.setViewportSize({ width: 356, height: 700 });
    await page.evaluate(`mount('aside')`);
    const tops = await page.locator('.mark').evaluateAll((all) => all.map((it) => it.getBoundingClientRect().top));
    expect(tops).toEqual([tops[0], tops[0], tops[0]]);
  });
});

test('mounted in a page with a strict policy, it follows causes as far as an await, and leaves nothing behind', async () => {
  const entryPoints = [join(__dirname, 'fixtures/inspector-host.mjs')];
  const files: Record<string, string[]> = {
    '/': [
      'text/html',
      '<!doctype html><link rel="stylesheet" href="host.css"><h1>Host</h1><aside></aside><script src="host.js"></script>',
    ],
    '/host.css': ['text/css', 'body { color: rgb(1, 2, 3) } button { display: none }'],
    '/host.js': [
      'text/javascript',
      buildSync({ entryPoints, bundle: true, write: false, tsconfigRaw: {} }).outputFiles[0].text,
    ],
  };
  const policy = "default-src 'none'; script-src 'self'; style-src 'self'; require-trusted-types-for 'script'";
  const server = createServer(({ url }, response) => {
    const [type, body] = files[url!] ?? ['text/plain', ''];
    response.writeHead(200, { 'content-type': `${type}; charset=utf-8`, 'content-security-policy': policy }).end(body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  try {
    await page.goto(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
    const host = (name: string, argument?: string) =>
      page.evaluate(([name, argument]) => void (globalThis as any)[name!](argument), [name, argument]);
    const styleOf = (name: string) =>
      page
        .getByRole('heading', { name })
        .evaluate((heading) => [getComputedStyle(heading).color, getComputedStyle(heading).fontSize]);
    await expect(host('mount', '#missing')).rejects.toThrow(/mountInspector.*an element of the page/);

    await host('mount', 'aside');
    await host('send');
    await flowCount(2);
    await flows().filter({ hasText: 'Clicked' }).click();
    await sees('Flow #1');
    expect(await steps()).toEqual(['Clicked', 'save', 'Queued', 'store']);
    expect(await page.getByRole('button', { name: 'Pause' }).isVisible()).toBe(true);
    expect(await styleOf('Host')).toEqual(['rgb(1, 2, 3)', '32px']);
    expect(await styleOf('Inspector')).toEqual(['rgb(23, 28, 38)', '15px']);

    for (let count = 0; count < 30; count++) await host('send');
    await flowCount(62);
    expect((await page.locator('aside').boundingBox())!.height).toBe(320);

    await page.evaluate(() => (globalThis as any).inspector.unsubscribe());
    expect(await page.locator('aside').innerHTML()).toBe('');
    await host('mount', 'aside');
    await sees('Nothing has been sent yet');
  } finally {
    server.close().closeAllConnections();
  }
});

test('the example shows its failing and its slow handler, and stops when told to', async () => {
  const example = startNode('build/examples/inspector/main.js');
  try {
    await page.goto(await example.printed(/http:\S+(?= )/));
    await flows().filter({ hasText: 'nobody has no mailbox' }).first().click();
    await waterfall().getByRole('button', { name: 'Mail.confirm failed' }).waitFor();
    await waterfall().getByRole('button', { name: 'Invoices.render slow' }).waitFor();
    await waterfall().getByRole('button', { name: 'LargeOrderInvoiced unheard' }).waitFor();
  } finally {
    example.child.kill();
  }
  expect(await example.ended).toMatchObject({ status: 0, stderr: '' });
});
