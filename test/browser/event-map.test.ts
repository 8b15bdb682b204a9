import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Browser, Page } from 'playwright-core';
import { launchChromium } from '../support/chromium.js';
import { HEAD, project } from '../support/map.js';
import { checkout, runNode } from '../support/process.js';

const SOURCE = `${HEAD}@Message('accounts.signed-up') class UserCreated {} class AdminUserCreated {}
  class Rename extends Command {} class Unhandled extends Command {} @Message('unused') class Unused {}
  class ANameThatGoesOnAndOnAndOnUntilItIsWiderThanAnyTelephoneThatThereIs { x = 1; }
  class Mail {
    @Subscribe(UserCreated) welcome() { bus.publish(new AdminUserCreated(), { channel: 'back-office' }); }
    @Subscribe(AdminUserCreated, { channel: 'back-office' }) warn() {}
    @Subscribe(UserCreated) @Subscribe(ANameThatGoesOnAndOnAndOnUntilItIsWiderThanAnyTelephoneThatThereIs) log() {}
  }
  export function signUp() { new Mail(); bus.publish(new UserCreated()); bus.request(new Rename());
    bus.publish(new UserCreated()); }`;

function pageOf(files: Record<string, string>) {
  const { folder, run } = project(files);
  expect(run('--out', 'map.html').stderr).toBe('');
  return join(folder, 'map.html');
}

/** Maps what a function in bench/lib generates. */
async function generated(module: string, generator: string, size: number) {
  const folder = join(project({}).folder, 'generated');
  const script = `import('./bench/lib/${module}').then((it) => it.${generator}(process.argv[1], ${size}, process.cwd()))`;
  await runNode('-e', script, folder);
  await runNode('dist/cjs/map/cli.js', folder, '--out', join(folder, 'map.html'));
  return join(folder, 'map.html');
}

let browser: Browser;
let small: string;
let page: Page;
let faults: string[];
beforeAll(async () => {
  browser = await launchChromium();
  small = pageOf({ 'app.ts': SOURCE, 'broken.ts': 'const = ;' });
});
afterAll(() => browser.close());
afterEach(async () => {
  await page.context().close();
  expect(faults).toEqual([]);
});

/** Opens a map with the network off. `faults` gets each error, and each request for anything else. */
async function open(file: string, width = 1360, hash = '') {
  const url = pathToFileURL(file).href;
  page = await (await browser.newContext({ offline: true, viewport: { width, height: 800 } })).newPage();

  faults = [];
  page.on('pageerror', (error) => faults.push(error.message)).on('console', (message) => faults.push(message.text()));
  page.on('request', (request) => request.url().startsWith(url) || faults.push(request.url()));
  await page.goto(url + hash);
}

const labels = (selector = '.node') => page.locator(`${selector} text`).allTextContents();
const rows = () => page.locator('.row .name').allTextContents();
const row = (name: string) => page.getByRole('listbox').getByText(name, { exact: true });
const opened = (name: string) => page.getByRole('heading', { level: 2, name, exact: true }).waitFor();
const search = (text: string) => page.getByLabel('Search').fill(text);
const press = async (...keys: string[]) => {
  for (const key of keys) await page.keyboard.press(key);
};
const button = (name: string) => page.getByRole('button', { name, exact: true });
const boxOf = async (selector: string) => (await page.locator(selector).first().boundingBox())!;
const snap = (name: string) => page.screenshot({ path: join(checkout, 'reports', `event-map-${name}.png`) });
const focused = () => page.evaluate(() => document.activeElement!.ariaLabel ?? document.activeElement!.textContent);
/** The selectors of those that scroll sideways. */
const sideways = () =>
  page.evaluate(() =>
    ['html', '.split', '.details'].filter((selector) => {
      const element = document.querySelector(selector);
      return element && element.scrollWidth > element.clientWidth;
    }),
  );

test("the shop's map can be searched, and followed from box to box", async () => {
  const file = join(project({}).folder, 'shop.html');
  await runNode('dist/cjs/map/cli.js', 'examples/shop', '--out', file);
  await open(file);
  const all = await labels();
  await snap('shop');
  await search('orderp');
  expect(await labels('.match')).toEqual(['OrderPlaced']);
  await press('Enter');
  await page.getByLabel('Steps').selectOption('1');
  expect(await labels()).toEqual(
    expect.arrayContaining(['Audit.record', 'Mail.confirm', 'OrderPlaced', 'Orders.place']),
  );
  expect(await page.getByLabel('Sent by').innerText()).toMatch(
    /Orders\.place\s+examples\/shop\/modules\/orders\.ts:\d+ · enqueue/,
  );
  await page.locator('.node', { hasText: 'Mail.confirm' }).click();
  expect((await labels()).sort()).toEqual(['Mail.confirm', 'OrderPlaced']);
  await button('Show all').click();
  expect(await labels()).toEqual(all);
});

test('problems are marked, and names stay text, in the address too', async () => {
  const name = '</script><!--<img src=x onerror=alert(1)>&#%';
  const source = `${HEAD}class Ask extends Command {} class Ping {} bus.request(new Ask()); bus.subscribe(Ping, () => {}, { name: '${name}' });`;
  await open(pageOf({ '<b>.ts': source }));
  expect([await labels('.node.error'), await labels('.node.warning')]).toEqual([['✕ Ask'], ['! Ping']]);
  expect(await labels()).toContain(name);
  await row(name).click();
  await page.reload();
  await opened(name);
  expect(await page.locator('img, b').count()).toBe(0);
});

test('at 375 px the details of a pick are in view and whole, with the graph below them', async () => {
  await open(small, 375);
  await snap('narrow');
  await search('ANameThat');
  await press('Enter');
  await opened('ANameThatGoesOnAndOnAndOnUntilItIsWiderThanAnyTelephoneThatThereIs');
  await snap('narrow-picked');
  const [heading, details, view] = [await boxOf('h2'), await boxOf('.details'), await boxOf('.view')];
  expect(await sideways()).toEqual([]);
  expect(heading.x + heading.width).toBeLessThan(375);
  expect(heading.y).toBeLessThan(200);
  expect([view.width, view.y > details.y + details.height]).toEqual([375, true]);
  expect((await boxOf('.picked rect')).height).toBeGreaterThan(20);
});

test('the exact match comes first, and all that the page shows is found', async () => {
  await open(small);
  for (const [text, first] of [
    ['usercreated', 'UserCreated'],
    ['accounts.signed-up', 'UserCreated'],
    ['back-office', 'AdminUserCreated'],
    ['app.ts:11', 'UserCreated'],
    ['mail  warn ', 'Mail.warn'],
    ['no handler in this', 'Rename'],
  ]) {
    await search(text);
    expect([text, (await rows())[0]]).toEqual([text, first]);
  }
  await search('UserCreated');
  await press('Enter');
  await opened('UserCreated');
  await search('nothing like it');
  await page.getByText('Nothing found').waitFor();
});

test('kind, channel and problem are filters', async () => {
  await open(small);
  for (const [label, value, expected] of [
    ['Kind', 'command', ['Rename', 'Unhandled']],
    ['Channel', '"back-office"', ['AdminUserCreated', 'Mail.warn', 'Mail.welcome']],
    ['Problem', 'no-handler', ['Rename']],
    ['Problem', 'unhandled', ['Rename', 'Unhandled', 'Unused']],
  ] as const) {
    await page.getByLabel(label, { exact: true }).selectOption(value);
    expect((await rows()).sort()).toEqual(expected);
    await press('Escape');
  }
});

test('the address holds the selection, through Back and a reload', async () => {
  await open(small);
  await row('UserCreated').click();
  await row('Rename').click();
  await search('ren');
  await page.reload();
  await opened('Rename');
  expect(await page.getByLabel('Search').inputValue()).toBe('ren');
  await page.goBack();
  await opened('UserCreated');
  await page.goto(`${pathToFileURL(small).href}#pick=Gone&kind=%E0&steps=-1`);
  await page.getByText('Gone is not in this map').waitFor();
});

test('a command without a handler says so, and an unused @Message class is listed', async () => {
  await open(small);
  for (const name of ['Unhandled', 'Unused']) {
    expect(await page.getByRole('option', { name }).last().innerText()).toContain('no handler');
    await row(name).click();
    expect(await page.getByLabel('Handled by').innerText()).toContain('No handler in this project');
  }
});

test('the keyboard reaches everything: the focus follows a pick, and a list is one Tab stop', async () => {
  await open(small);
  await press('Tab');
  await page.keyboard.type('UserCreated');
  await press('ArrowDown');
  expect(await focused()).toBe('Results');
  await press('Tab');
  expect(await focused()).toBe('Zoom out');
  await press('Shift+Tab', 'ArrowDown', 'Enter');
  expect(await focused()).toBe('AdminUserCreated');
  await press('Shift+Tab', 'Home', 'Enter', 'Tab', 'Tab', 'Tab', 'ArrowDown');
  expect(await focused()).toMatch(/^Mail\.log/);
  await press('Tab');
  expect(await focused()).toBe('Zoom out');
  await press('Shift+Tab', 'Enter');
  expect(await focused()).toBe('Mail.log');
  await press('Tab', 'Enter');
  expect(await focused()).toBe('Results');
  await press('/');
  expect(await focused()).toBe('Search');
});

test.each([1360, 375])('at %i px a double click opens its own row, and a syntax error opens too', async (width) => {
  await open(small, width);
  await row('AdminUserCreated').dblclick();
  await opened('AdminUserCreated');
  await page.getByLabel('Sent by').getByRole('button').dblclick();
  await opened('Mail.welcome');
  await page.getByRole('tab', { name: 'Problems' }).click();
  await snap(`problems-${width}`);
  await row('syntax-error').click();
  expect(await page.getByLabel('Details').innerText()).toMatch(/broken\.ts:1[^]*A syntax error may hide/);
});

describe('the place is kept', () => {
  /** Whether the element is the one that is drawn at its own middle. */
  const isSeen = (selector: string) =>
    page.locator(selector).evaluate((element) => {
      const { x, y, width, height } = element.getBoundingClientRect();
      return element.contains(document.elementFromPoint(x + width / 2, y + height / 2));
    });

  test('at 375 px, Back from a pick shows the results again, with the focus on the picked row', async () => {
    await open(small, 375);
    await page.setViewportSize({ width: 375, height: 600 });
    await search('mail');
    await press('ArrowDown', 'ArrowDown', 'Enter');
    const picked = await focused();
    expect(await isSeen('.row.cursor')).toBe(false);
    await page.goBack();
    await page.getByLabel('Details').waitFor({ state: 'detached' });
    expect([await focused(), await isSeen('.row.cursor'), await isSeen('.search')]).toEqual(['Results', true, true]);
    expect(await page.locator('.row.cursor .name').textContent()).toBe(picked);
  });

  test('after a pick and Escape, Enter in the list opens the row that is seen under the cursor', async () => {
    await open(small, 375);
    await search('signUp');
    await press('Enter');
    await opened('signUp');
    await press('Escape');
    while ((await focused()) !== 'Results') await press('Tab');
    const [first] = await rows();
    expect([await page.locator('.row.cursor .name').textContent(), await isSeen('.row.cursor')]).toEqual([first, true]);
    await press('Enter');
    await opened(first);
  });

  test('the cursor stays in view when the list is scrolled under it', async () => {
    await open(small, 375);
    await page.getByRole('listbox').press('Home');
    await page.getByRole('listbox').evaluate((list) => list.scrollTo(0, list.scrollHeight));
    await page.locator('.row.cursor:not([aria-posinset="1"])').waitFor();
    expect(await isSeen('.row.cursor')).toBe(true);
  });
});

test('an arrow that no send takes is broken, and `unhandled` has every message that goes unheard', async () => {
  const source = `${HEAD}class Pay extends Command {} class Lonely {} @Message('told') class Told {} class Heard {}
    bus.request(new Pay(), { channel: 'visa' }); bus.handle(Pay, function charge() {}, { channel: 'vias' });
    bus.publish(new Lonely()); bus.publish(new Told()); bus.publish(new Heard()); bus.subscribe(Heard, () => {});`;
  await open(pageOf({ 'app.ts': source }));
  await snap('broken');
  expect(await page.locator('.edge.broken').count()).toBe(1);
  await page.getByLabel('Problem', { exact: true }).selectOption('unhandled');
  expect(await rows()).toEqual(['Lonely', 'Pay', 'Told']);
});

test('a project without messages says what to check', async () => {
  await open(pageOf({ 'app.ts': '' }));
  expect(await page.locator('.split-main').innerText()).toMatch(
    /No messages in this project\s+Check that its tsconfig/,
  );
});

async function overlaps() {
  const boxes = await page
    .locator('.node rect')
    .evaluateAll((all) => all.map((it) => it.getBoundingClientRect().toJSON()));
  return boxes.filter((a, at) =>
    boxes.slice(0, at).some((b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom),
  );
}

test('at 200 messages in many flows no boxes overlap, and the labels keep a readable size', async () => {
  await open(await generated('generated-project.mjs', 'generateProject', 100), 1360, '#all=1');
  await snap('200');
  expect([await page.locator('.node:not(.code)').count(), await overlaps()]).toEqual([200, []]);
  expect((await boxOf('.node rect')).height).toBeGreaterThan(20);
});

describe.each([3, 1])('with 300 connected messages, where 1 handler in %i sends', (nth) => {
  let large: string;
  beforeAll(async () => void (large = await generated('connected-project.mjs', 'generateConnectedProject', nth)));

  test.each([1360, 375])('at %i px the page starts from the list and an overview, and Fit fits', async (width) => {
    await open(large, width);
    await snap(`large-${nth}-${width}`);
    expect(await page.getByLabel('Overview').innerText()).toMatch(/300\s+events\s+600\s+handlers/);
    expect([await labels(), await sideways()]).toEqual([[], []]);
    await page.getByRole('listbox').press('End');
    await press('Enter');
    await page.locator('.picked').waitFor();
    await snap(`large-${nth}-${width}-picked`);
    await button('Show all').click();
    await button('Draw all 900 boxes').click();
    expect([(await labels()).length, await overlaps()]).toEqual([900, []]);
    await button('Fit').click();
    await snap(`large-${nth}-${width}-fit`);
    const [view, drawing] = [await boxOf('.view'), await boxOf('.view svg')];
    expect(Math.max(drawing.width / view.width, drawing.height / view.height)).toBeCloseTo(0.98, 1);
    expect(
      await page
        .locator('.view')
        .evaluate((it) => [it.scrollWidth - it.clientWidth, it.scrollHeight - it.clientHeight]),
    ).toEqual([0, 0]);
  });

  test('the view keeps its place through a zoom, a pick and a reload', async () => {
    await open(large, 1360, '#all=1');
    const middleOf = async (selector: string) => {
      const { x, y, width, height } = await boxOf(selector);
      return [x + width / 2, y + height / 2];
    };
    const near = (point: number[]) => point.map((n) => expect.closeTo(n, -1));
    await search('StockMoved');
    for (let times = 0; times < 4; times++) await button('Zoom in').click();
    const [view, found] = [await boxOf('.view'), await middleOf('.match')];
    expect([found[0] > view.x && found[0] < view.x + view.width, found[1] > view.y && found[1] < 800]).toEqual([
      true,
      true,
    ]);

    await page.locator('.view').evaluate((it) => it.scrollBy(0, -60));
    await page.evaluate(() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done))));
    const place = await middleOf('.match');
    await page.locator('.match').first().click();
    await button('Show all').click();
    expect(await middleOf('.match')).toEqual(near(place));
    await page.waitForFunction(() => history.state?.[0] === 'all');
    await page.reload();
    expect(await middleOf('.match')).toEqual(near(place));
  });
});
