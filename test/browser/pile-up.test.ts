import { buildSync } from 'esbuild';
import { launchChromium } from '../support/chromium.js';
import { checkout } from '../support/process.js';

const contents = `
  import { EventAggregator } from 'tsyringe-event-aggregator';

  class Tick {}
  const bus = new EventAggregator();
  window.done = (async () => {
    for (let frame = 0; frame < 200; frame++) {
      for (let made = 0; made < 20; made++) bus.subscribe(Tick, function draw() {}, { owner: {} });
      bus.publish(new Tick());
      await new Promise((resolve) => setTimeout(resolve, 1));
    }
  })();`;

// Without the paths of tsconfig.json, so that the package is resolved as an application's bundler resolves it.
const bundle = (platform: 'browser' | 'node') =>
  buildSync({ stdin: { contents, resolveDir: checkout }, bundle: true, platform, write: false, tsconfigRaw: {} })
    .outputFiles[0].text;

test("a server's bundle can force collections, and a page's has none of that code", () => {
  expect([bundle('node'), bundle('browser')].map((code) => /expose-gc|pauseBudget/.test(code))).toEqual([true, false]);
});

test('a page that drops 4,000 views under traffic is warned once', async () => {
  const browser = await launchChromium();
  try {
    const page = await browser.newPage();
    const warnings: string[] = [];
    page.on('console', (line) => line.type() === 'warning' && warnings.push(line.text()));
    await page.addScriptTag({ content: bundle('browser') });
    await page.evaluate('done');
    expect(warnings).toEqual([expect.stringMatching(/weak subscribers of Tick pile up, most of them draw/)]);
  } finally {
    await browser.close();
  }
});
