import { once } from 'node:events';
import type { Browser, Page } from 'playwright-core';
import { WebSocket } from 'ws';
import { launchChromium } from '../support/chromium.js';
import { startNode } from '../support/process.js';

let browser: Browser;
const servers: ReturnType<typeof startNode>[] = [];
beforeAll(async () => void (browser = await launchChromium()));
afterAll(() => browser.close());
afterEach(async () => {
  for (const context of browser.contexts()) await context.close();
  await Promise.all(servers.splice(0).map(({ child, ended }) => (child.kill('SIGKILL'), ended)));
});

async function startServer(port = '0') {
  const server = startNode('-e', `process.env.PORT = '${port}'; require('./build/examples/board/server.js')`);
  servers.push(server);
  return { ...server, url: await server.printed(/http:\S+/) };
}

async function openTab(url: string, faults: string[] = []) {
  const tab = await browser.newPage({ viewport: { width: 375, height: 700 } });
  tab.on('pageerror', (error) => faults.push(error.message)).on('console', (message) => faults.push(message.text()));
  const policy = (await tab.goto(url))!.headers()['content-security-policy'];
  expect(policy).toContain("default-src 'none'; script-src 'self'");
  await connected(tab);
  return tab;
}

const connected = (tab: Page) => tab.getByText('Connected.', { exact: true }).waitFor();
const boardOf = async (tab: Page) => [
  await tab.locator('li').allTextContents(),
  await tab.locator('output').textContent(),
];

async function submit(tab: Page, text: string) {
  await tab.getByLabel('Note').fill(text);
  await tab.getByRole('button', { name: 'Add' }).dblclick();
}

async function add(tab: Page, text: string, tabs = [tab]) {
  await tab.getByLabel('Note').fill(text);
  await tab.getByLabel('Note').press('Enter');
  for (const each of tabs) await each.locator('li', { hasText: text }).waitFor();
}

test('under a strict policy a late tab catches up, both stay in step, and a removed panel is collected', async () => {
  const { url } = await startServer();
  const faults: string[] = [];
  const first = await openTab(url, faults);
  await add(first, '<b>first</b>');
  await first.requestGC();
  const tabs = [first, await openTab(url, faults)];
  await add(tabs[1], 'second', tabs);
  for (const tab of tabs) expect(await boardOf(tab)).toEqual([['<b>first</b>', 'second'], '2']);

  const status = first.getByRole('status');
  await first.getByText('Close the counter').click();
  for (let round = 0; round < 50 && !(await status.textContent()); round++) await first.requestGC();
  expect(await status.textContent()).toBe('The garbage collector ended Counter.show.');
  await add(first, 'third', tabs);
  expect([await tabs[1].locator('output').textContent(), faults]).toEqual(['3', []]);
});

test('two tabs say that the server is gone, a request in flight rejects, and they agree after its restart', async () => {
  const server = await startServer();
  const tabs = [await openTab(server.url), await openTab(server.url)];
  await add(tabs[0], 'before', tabs);

  server.child.kill('SIGSTOP');
  await submit(tabs[0], 'in flight');
  server.child.kill('SIGKILL');
  // Sooner than the request's own time-out.
  await tabs[0].getByText('The server did not confirm the note.').waitFor({ timeout: 8000 });
  for (const tab of tabs) await tab.getByText('Not connected, so these notes may be out of date.').waitFor();
  expect(await tabs[0].getByLabel('Note').inputValue()).toBe('in flight');

  await startServer(new URL(server.url).port);
  await connected(tabs[1]);
  await add(tabs[1], 'after', tabs);
  await connected(tabs[0]);
  for (const tab of tabs) expect(await boardOf(tab)).toEqual([['after'], '1']);
});

test('a blank note and a huge one are refused on the page, and a long one wraps', async () => {
  const faults: string[] = [];
  const tab = await openTab((await startServer()).url, faults);
  async function refusalOf(text: string) {
    // Set and sent at once: laying out two million letters takes the browser seconds.
    const kept = await tab.getByLabel('Note').evaluate((input: HTMLInputElement, value) => {
      input.value = value;
      input.form!.requestSubmit();
      const kept = input.value === value;
      input.value = '';
      return kept;
    }, text);
    return [await tab.getByRole('alert').textContent(), kept, await tab.locator('li').count()];
  }

  expect(await refusalOf('   ')).toEqual([expect.stringContaining('is blank'), true, 0]);
  expect(await refusalOf('x'.repeat(2_000_000))).toEqual([expect.stringContaining('2,000,000 characters'), true, 0]);
  await add(tab, 'x'.repeat(1000));
  expect([await tab.evaluate(() => document.documentElement.scrollWidth), faults]).toEqual([375, []]);
});

test('the server refuses a socket of another origin, and ends on a signal though a tab is open', async () => {
  const { url, child, ended } = await startServer();
  const [refusal] = await once(new WebSocket(url, { origin: 'https://other.example' }), 'error');
  expect(refusal.message).toContain('401');
  await openTab(url);
  child.kill('SIGTERM');
  expect(await ended).toMatchObject({ status: 0, stderr: '' });
});
