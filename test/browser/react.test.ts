import { execFileSync, execSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import type { Browser, Locator, Page } from 'playwright-core';
import { launchChromium } from '../support/chromium.js';
import { checkout, startNode } from '../support/process.js';

// The tests edit the example, so they run on a copy of it.
const copy = mkdtempSync(join(tmpdir(), 'shop-front-'));
const example = join(copy, 'examples/react');
const vite = join(checkout, 'examples/react/node_modules/vite/bin/vite.js');
let browser: Browser;

beforeAll(async () => {
  if (!existsSync(vite)) execSync('npm ci --no-audit --no-fund', { cwd: join(checkout, 'examples/react') });
  for (const path of ['dist/esm', 'examples/react', 'examples/shop', 'examples/tsconfig.json']) {
    cpSync(join(checkout, path), join(copy, path), {
      recursive: true,
      filter: (from) => basename(from) !== 'node_modules',
    });
  }
  for (const path of ['node_modules', 'examples/react/node_modules']) {
    symlinkSync(join(checkout, path), join(copy, path), 'junction');
  }
  execFileSync(process.execPath, [vite, 'build', example], { env: { ...process.env, NODE_ENV: 'production' } });
  browser = await launchChromium();
}, 180_000);

afterAll(async () => {
  await browser?.close();
  rmSync(copy, { recursive: true });
});

/** Serves the example with one of Vite's commands, and visits it. The visit fails if the page logs an error. */
async function visit(command: 'dev' | 'preview', width: number, steps: (page: Page) => Promise<void>) {
  const server = startNode(vite, command, example, '--port', '0');
  const page = await browser.newPage({ viewport: { width, height: width < 400 ? 667 : 800 }, hasTouch: width < 400 });
  try {
    const faults: string[] = [];
    page.on('pageerror', (error) => faults.push(error.message));
    page.on('console', (message) => ['error', 'warning'].includes(message.type()) && faults.push(message.text()));
    // Toasts go away by themselves, so each is noted as it appears.
    await page.addInitScript(() => {
      const seen = new Set<Element>();
      Object.assign(window, { toasts: () => [...seen].map((toast) => toast.textContent) });
      new MutationObserver(() => document.querySelectorAll('.toast').forEach((toast) => seen.add(toast))).observe(
        document,
        {
          childList: true,
          subtree: true,
        },
      );
    });
    // Vite may colour the port.
    const port = /(\d+)(?:\S\[\d+m)?\/$/.exec(await server.printed(/http:\S+\//))![1];
    await page.goto(`http://127.0.0.1:${port}/`);
    await steps(page);
    expect(faults).toEqual([]);
  } finally {
    server.child.kill();
    await Promise.all([page.close(), server.ended]);
  }
}

const toastsOf = (page: Page) => page.evaluate<string[]>('toasts()');
const button = (page: Page, name: string) => page.getByRole('button', { name, exact: true });
const cartHas = (page: Page, count: number) => page.getByRole('link', { name: `Cart ${count}` }).waitFor();

function edit(file: string, before: string, after: string) {
  const path = join(example, 'src', file);
  const code = readFileSync(path, 'utf8');
  expect(code).toContain(before);
  writeFileSync(path, code.replace(before, after));
}

test('a production build takes an order by keyboard alone, in a narrow window', async () => {
  await visit('preview', 320, async (page) => {
    async function press(name: string) {
      const target = button(page, name);
      for (let tabs = 0; !(await target.evaluate((element) => element === document.activeElement)); tabs++) {
        expect(tabs).toBeLessThan(20);
        await page.keyboard.press('Tab');
      }
      await page.keyboard.press('Enter');
    }
    await press('Add to cart: Green tea');
    await press('Add to cart: Stoneware cup');
    await press('One less Green tea');
    await press('One more Stoneware cup');
    await cartHas(page, 2);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);

    await press('Check out');
    await page.getByRole('dialog').getByText('$24.00').waitFor();
    await page.keyboard.press('Escape');
    await page.locator('dialog').getByText('A pretend card').waitFor({ state: 'detached' });
    await cartHas(page, 2);

    await press('Check out');
    await press('Confirm');
    await cartHas(page, 0);
    await page.getByText('98 left').waitFor();
    expect(await toastsOf(page)).toEqual([
      'Green tea is in your cart.',
      'Stoneware cup is in your cart.',
      'Ordered 2 × Stoneware cup.',
    ]);
  });
});

test('on a telephone, a second tap or Enter, or a tap on a toast, presses nothing that was not meant', async () => {
  await visit('preview', 375, async (page) => {
    const middleOf = async (target: Locator) => {
      const { x, y, width, height } = (await target.boundingBox())!;
      return { x: x + width / 2, y: y + height / 2 };
    };
    const scrollTo = async (target: Locator, y: number) =>
      page.evaluate((by) => scrollBy(0, by), (await middleOf(target)).y - y);
    await page.addStyleTag({ content: 'main { padding-block: 100vh !important } * { animation: none !important }' });

    // The toast is over a button.
    await button(page, 'Add to cart: Green tea').tap();
    const toast = await middleOf(page.locator('.toast'));
    await scrollTo(button(page, 'Add to cart: Clay teapot'), toast.y);
    await page.touchscreen.tap(toast.x + 60, toast.y);
    await page.locator('.toast').waitFor({ state: 'detached' });
    await cartHas(page, 1);

    // Confirm comes up just where Check out is.
    await button(page, 'Check out').press('Enter');
    const confirm = await middleOf(button(page, 'Confirm'));
    await page.keyboard.press('Escape');
    await page.locator('dialog').getByText('A pretend card').waitFor({ state: 'detached' });
    await scrollTo(button(page, 'Check out'), confirm.y);
    // With its own times, so that the taps are 150 ms apart however busy the machine is.
    const input = await page.context().newCDPSession(page);
    const start = Date.now() / 1000;
    for (const clickCount of [1, 2]) {
      const tap = { ...confirm, button: 'left', clickCount, timestamp: start + clickCount * 0.15 } as const;
      for (const type of ['mousePressed', 'mouseReleased'] as const) {
        await input.send('Input.dispatchMouseEvent', { ...tap, type });
      }
      await page.getByRole('dialog').waitFor({ timeout: 10_000 });
    }

    await button(page, 'Confirm').press('Enter');
    await cartHas(page, 0);
    await page.keyboard.press('Enter');
    await button(page, 'Add to cart: Stoneware cup').press('Enter');
    await cartHas(page, 1);
    expect(await toastsOf(page)).toEqual([
      'Green tea is in your cart.',
      'Ordered 1 × Green tea.',
      'Stoneware cup is in your cart.',
    ]);
  });
});

test('under StrictMode and Fast Refresh each toast appears once, and the state stays', async () => {
  await visit('dev', 1280, async (page) => {
    async function checkOut(answer: string) {
      await button(page, 'Check out').click();
      await button(page, answer).click();
    }
    await button(page, 'Add to cart: Clay teapot').click();

    edit('components/toasts.tsx', 'aria-label="Notifications"', 'aria-label="News"');
    await page.getByRole('log', { name: 'News' }).waitFor({ state: 'attached' });
    edit('components/confirm-dialog.tsx', 'Confirm\n', 'Pay\n');
    await page.getByText('Pay', { exact: true }).waitFor({ state: 'attached' });
    // The view model is marked, to show that the refresh neither replaces nor disposes it.
    edit(
      'shelf-model.ts',
      'class ShelfModel {',
      "class ShelfModel { id = Math.random(); dispose() { console.error('Disposed'); }",
    );
    edit('components/product-list.tsx', 'aria-label="Products"', 'aria-label="Goods" data-model={shelf.id}');
    const model = await page.locator('[data-model^="0."]').getAttribute('data-model');
    edit('components/product-list.tsx', 'Goods', 'Wares');
    expect(await page.getByRole('list', { name: 'Wares' }).getAttribute('data-model')).toBe(model);

    await button(page, 'Add to cart: Clay teapot').click();
    await button(page, 'One more Clay teapot').click();
    await cartHas(page, 3);
    await checkOut('Not yet');
    await checkOut('Pay');
    await page.waitForFunction('toasts().length > 2');
    await button(page, 'One less Clay teapot').click();
    await checkOut('Pay');
    await cartHas(page, 0);
    await page.getByText('Sold out').waitFor();
    expect(await toastsOf(page)).toEqual([
      'Clay teapot is in your cart.',
      'Clay teapot is in your cart.',
      'Wanted 3 × teapot, but the shop has 2.',
      'Ordered 2 × Clay teapot.',
    ]);

    // It has recorded from the start.
    await button(page, 'Inspector').click();
    await page
      .getByRole('listbox', { name: 'Flows' })
      .getByRole('option', { name: /OrderPlaced/ })
      .waitFor();
  });
});
