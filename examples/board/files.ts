// Bundles the page and serves it, under a policy that allows its own script, styles and socket, and nothing else.
import { readFileSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { join } from 'node:path';
import { buildSync } from 'esbuild';

const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; require-trusted-types-for 'script'";

// This runs from build/examples/board.
const source = (name: string): string => join(__dirname, '../../../examples/board', name);
const bundle = buildSync({
  entryPoints: [source('page.ts')],
  bundle: true,
  minify: true,
  keepNames: true,
  write: false,
});
const files = new Map<string | undefined, [type: string, body: string | Uint8Array]>([
  ['/', ['text/html', readFileSync(source('index.html'))]],
  ['/style.css', ['text/css', readFileSync(source('style.css'))]],
  ['/page.js', ['text/javascript', bundle.outputFiles[0].contents]],
]);

export function serveFile({ url }: IncomingMessage, response: ServerResponse): void {
  const [type, body] = files.get(url) ?? ['text/plain', 'Not found'];
  response.writeHead(files.has(url) ? 200 : 404, {
    'content-type': `${type}; charset=utf-8`,
    'content-security-policy': POLICY,
  });
  response.end(body);
}
