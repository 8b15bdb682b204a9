import { buildSync } from 'esbuild';
import { launchChromium } from '../support/chromium.js';
import { checkout } from '../support/process.js';

const contents = `
  import { BusyProgram } from './test/lifetime/fixtures/busy-program.mjs';

  const program = new BusyProgram();
  window.dropViewsUntil = (condition) => program.runUntil(condition, 20);`;

// Without the paths of tsconfig.json, so that the package is resolved as an application's bundler resolves it.
const bundle = (platform: 'browser' | 'node') =>
  buildSync({ stdin: { contents, resolveDir: checkout }, bundle: true, platform, write: false, tsconfigRaw: {} })
    .outputFiles[0].text;

test("a server's bundle can force collections, and a page's has none of that code", () => {
  expect([bundle('node'), bundle('browser')].map((code) => /expose-gc|pauseBudget/.test(code))).toEqual([true, false]);
});

test('a page that drops views under traffic is warned once', async () => {
  const browser = await launchChromium();
  try {
    const page = await browser.newPage();
    const warnings: string[] = [];
    page.on('console', (line) => line.type() === 'warning' && warnings.push(line.text()));
    await page.addScriptTag({ content: bundle('browser') });
    const stop = page.waitForEvent('console').then(() => page.evaluate('window.framesLeft = 200'));
    await Promise.all([stop, page.evaluate('dropViewsUntil(() => window.framesLeft-- === 0)')]);
    expect(warnings).toEqual([expect.stringMatching(/weak subscribers of Tick pile up, most of them View\.draw/)]);
  } finally {
    await browser.close();
  }
});
