import { build } from 'esbuild';
import { launchChromium } from '../support/chromium.js';
import { checkout } from '../support/process.js';

jest.setTimeout(120_000);

const contents = `
  import { BusyProgram } from './test/lifetime/fixtures/busy-program.mjs';
  globalThis.program = new BusyProgram();`;

test('views that pile up under traffic get one warning on the console, with no forced collection', async () => {
  const { outputFiles } = await build({ stdin: { contents, resolveDir: checkout }, bundle: true, write: false });
  const browser = await launchChromium();
  try {
    const page = await browser.newPage();
    const printed: string[] = [];
    page.on('console', (message) => printed.push(`${message.type()}: ${message.text()}`));
    await page.addScriptTag({ content: outputFiles[0].text });
    await page.exposeFunction('hasPrinted', () => printed.length > 0);
    await page.evaluate(`(async () => {
      while (!(await hasPrinted())) await program.runUntil(() => true, 20);
      const { collections } = program;
      await program.runUntil(() => program.collections >= collections + 4, 20);
    })()`);
    expect(printed).toEqual([expect.stringMatching(/^warning: [^]*View\.draw[^]*dispose/i)]);
  } finally {
    await browser.close();
  }
});
