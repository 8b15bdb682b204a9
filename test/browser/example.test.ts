import { launchChromium } from '../support/chromium.js';
import { startNode } from '../support/process.js';

test('under a strict policy the panels talk, two tabs stay in step, and a removed panel is collected', async () => {
  const server = startNode('examples/browser/serve.mjs');
  const browser = await launchChromium();
  try {
    const url = await server.printed(/http:\S+/);
    const context = await browser.newContext();
    const faults: string[] = [];
    const tabs = [await context.newPage(), await context.newPage()];
    for (const tab of tabs) {
      tab
        .on('pageerror', (error) => faults.push(error.message))
        .on('console', (message) => faults.push(message.text()));
      expect((await tab.goto(url))!.headers()['content-security-policy']).toContain(
        "default-src 'none'; script-src 'self'",
      );
    }
    async function add(tab: (typeof tabs)[0], text: string) {
      await tab.getByLabel('Note').fill(text);
      await tab.getByRole('button', { name: 'Add' }).click();
      for (const each of tabs) await each.locator('li', { hasText: text }).waitFor();
    }

    await add(tabs[0], '<b>first</b>');
    await tabs[0].requestGC();
    await add(tabs[1], 'second');
    for (const tab of tabs)
      expect([await tab.locator('li').allTextContents(), await tab.locator('output').textContent()]).toEqual([
        ['<b>first</b>', 'second'],
        '2',
      ]);

    const status = tabs[0].getByRole('status');
    await tabs[0].getByText('Close the counter').click();
    for (let round = 0; round < 50 && !(await status.textContent()); round++) await tabs[0].requestGC();
    expect(await status.textContent()).toBe('The garbage collector ended Counter.increase.');
    await add(tabs[0], 'third');
    expect([await tabs[1].locator('output').textContent(), faults]).toEqual(['3', []]);
  } finally {
    server.child.kill();
    await Promise.all([browser.close(), server.ended]);
  }
});

test('a blank note and a huge one are refused on the page, and a long one wraps', async () => {
  const server = startNode('examples/browser/serve.mjs');
  const browser = await launchChromium();
  try {
    const tab = await browser.newPage({ viewport: { width: 375, height: 700 } });
    const faults: string[] = [];
    tab.on('pageerror', (error) => faults.push(error.message)).on('console', (message) => faults.push(message.text()));
    await tab.goto(await server.printed(/http:\S+/));
    async function add(text: string) {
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

    expect(await add('   ')).toEqual([expect.stringContaining('is blank'), true, 0]);
    expect(await add('x'.repeat(2_000_000))).toEqual([expect.stringContaining('2,000,000 characters'), true, 0]);
    expect(await add('x'.repeat(10_000))).toEqual(['', false, 1]);
    expect([await tab.evaluate(() => document.documentElement.scrollWidth), faults]).toEqual([375, []]);
  } finally {
    server.child.kill();
    await Promise.all([browser.close(), server.ended]);
  }
});
