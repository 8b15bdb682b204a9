import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { EventAggregator } from 'tsyringe-event-aggregator';
import { serve } from '../../examples/websocket/server.js';
import { launchChromium } from '../support/chromium.js';
import { checkout } from '../support/process.js';

const contents = `
  export { EventAggregator } from 'tsyringe-event-aggregator';
  export * from './messages.js';
  export * from './page.js';`;

test('a server talks over a WebSocket to a page of the origin that it trusts, and of no other', async () => {
  const stdin = { contents, resolveDir: join(checkout, 'examples/websocket') };
  const script = buildSync({ stdin, bundle: true, globalName: 'app', write: false }).outputFiles[0].text;
  const servers = [0, 1].map(() =>
    createServer(({ url }, response) =>
      url === '/app.js'
        ? response.setHeader('content-type', 'text/javascript; charset=utf-8').end(script)
        : response.setHeader('content-type', 'text/html').end('<script src="/app.js"></script>'),
    ).listen(0, '127.0.0.1'),
  );
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const [trusted, stranger] = servers.map((server) => `http://127.0.0.1:${(server.address() as AddressInfo).port}`);
  serve(new EventAggregator(), servers[0], trusted);
  const browser = await launchChromium();
  try {
    const page = await browser.newPage();
    const talk = `(async () => {
      const bus = new app.EventAggregator();
      await app.connect(bus, '${trusted.replace('http', 'ws')}');
      const [said] = await Promise.all([bus.waitFor(app.Said), bus.request(new app.Say('Hello'))]);
      return said.text;
    })()`;

    await page.goto(trusted);
    expect(await page.evaluate(talk)).toBe('Hello');

    await page.goto(stranger);
    await expect(page.evaluate(talk)).rejects.toThrow(/refused this page/);
  } finally {
    await browser.close();
    for (const server of servers) server.close();
  }
});
