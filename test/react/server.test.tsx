import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import type { ReactNode } from 'react';
import { renderToPipeableStream, renderToString } from 'react-dom/server';
import { Ping, rootOf, silenceConsole } from '../support/bus.js';
import { HTML, page } from './page.js';

function renderToStream(tree: ReactNode) {
  const output = new PassThrough();
  const stream = renderToPipeableStream(tree, { onAllReady: () => void stream.pipe(output) });
  return text(output);
}

test.each([
  ['a string', renderToString],
  ['a stream', renderToStream],
])('rendering to %s subscribes nothing, warns of nothing, and shows no retained event', async (_, render) => {
  const warnings = silenceConsole();
  const { container, bus } = rootOf();
  bus.publish(new Ping(1), { retain: true });
  expect(await render(page(container))).toBe(HTML);
  expect([bus.inspect().subscriptions, warnings.mock.calls]).toEqual([[], []]);
});
