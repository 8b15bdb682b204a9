// Makes docs/inspector.png, the README's picture, from the running example. It needs Chromium, and pngquant to keep the
// file small (apt-get install chromium pngquant).
import { execFileSync, spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { launchChromium } from './chromium.mjs';

const example = spawn(process.execPath, ['build/examples/inspector/main.js'], { stdio: ['ignore', 'pipe', 'inherit'] });
let browser;
try {
  const url = await new Promise((resolve, reject) => {
    createInterface(example.stdout).on('line', (line) => line.includes('http:') && resolve(/http:\S+/.exec(line)[0]));
    example.on('exit', () => reject(new Error('The example ended before it printed its address.')));
  });
  browser = await launchChromium();
  const page = await browser.newPage({ viewport: { width: 1120, height: 764 } });
  // Stacks name files by their whole path, which would put this machine's folders into the picture.
  await page.route('**/changes?*', async (route) => {
    const text = await (await route.fetch()).text();
    await route.fulfill({ body: text.replaceAll(JSON.stringify(process.cwd()).slice(1, -1), '') });
  });
  await page.goto(url);
  await page.getByRole('listbox').getByRole('option').nth(10).waitFor();
  await page.getByRole('button', { name: 'Pause' }).click();
  await page
    .getByRole('option', { name: /no mailbox/ })
    .first()
    .click();
  await page.mouse.move(0, 0);
  const input = await page.screenshot();
  writeFileSync('docs/inspector.png', execFileSync('pngquant', ['--nofs', '--speed=1', '128', '-'], { input }));
  await page.unrouteAll({ behavior: 'ignoreErrors' });
} finally {
  example.kill();
  await browser?.close();
}
