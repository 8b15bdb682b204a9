// Bundles the page and serves it on a free loopback port, under a policy that allows its own script and styles and nothing else.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const here = (name) => fileURLToPath(new URL(name, import.meta.url));
const { outputFiles } = buildSync({
  entryPoints: [here('main.ts')],
  bundle: true,
  minify: true,
  keepNames: true,
  write: false,
});
const files = new Map([
  ['/', ['text/html', readFileSync(here('index.html'))]],
  ['/style.css', ['text/css', readFileSync(here('style.css'))]],
  ['/main.js', ['text/javascript', outputFiles[0].contents]],
]);
const POLICY = "default-src 'none'; script-src 'self'; style-src 'self'; require-trusted-types-for 'script'";

const server = createServer(({ url }, response) => {
  const [type, body] = files.get(url) ?? ['text/plain', 'Not found'];
  response.writeHead(files.has(url) ? 200 : 404, {
    'content-type': `${type}; charset=utf-8`,
    'content-security-policy': POLICY,
  });
  response.end(body);
});
server.listen(0, '127.0.0.1', () => console.log(`The board is at http://127.0.0.1:${server.address().port}/`));
