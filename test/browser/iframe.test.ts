import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { launchChromium } from '../support/chromium.js';
import { checkout } from '../support/process.js';

const contents = `
  export { EventAggregator } from 'tsyringe-event-aggregator';
  export * from './frame.js';
  export * from './messages.js';
  export * from './page.js';`;

test('a frame answers the origin that it trusts, also what was sent before it loaded, and no other', async () => {
  const stdin = { contents, resolveDir: join(checkout, 'examples/iframe') };
  const script = buildSync({ stdin, bundle: true, globalName: 'app', write: false }).outputFiles[0].text;
  const servers = [0, 1, 2].map(() =>
    createServer(({ url }, response) => {
      if (url === '/app.js') return response.setHeader('content-type', 'text/javascript; charset=utf-8').end(script);
      const start =
        url === '/frame'
          ? `app.serve(new app.EventAggregator(), '${trusted}'); onmessage = () => (document.title = 'offered')`
          : '';
      return response
        .setHeader('content-type', 'text/html')
        .end(`<body><script src="/app.js"></script><script>${start}</script>`);
    }).listen(0, '127.0.0.1'),
  );
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const [trusted, widget, stranger] = servers.map(
    (server) => `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
  );
  const browser = await launchChromium();
  try {
    const page = await browser.newPage();
    const ask = (timeoutMs: number) =>
      `bus.request(new app.Checksum(Uint8Array.of(1, 2, 3)), { timeoutMs: ${timeoutMs} }).catch((error) => error.name)`;
    const embed = `app.embed((window.bus = new app.EventAggregator()), '${widget}/frame')`;

    await page.goto(trusted);
    expect(await page.evaluate(`${embed}.then(() => ${ask(30_000)})`)).toBe(6);

    await page.goto(stranger);
    await Promise.all([page.waitForEvent('frameattached'), page.evaluate(`void ${embed}`)]);
    await page.frames()[1].waitForFunction("document.title === 'offered'");
    expect(await page.evaluate(ask(500))).toBe('TimeoutError');
  } finally {
    await browser.close();
    for (const server of servers) server.close();
  }
});
