import 'reflect-metadata';
import { readdirSync, readFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { container } from 'tsyringe';
import { record } from 'tsyringe-event-aggregator/testing';
import { type Shop, startShop } from '../../examples/shop/app.js';
import { until } from '../support/async.js';
import { expectCollected } from '../support/gc.js';
import { checkout, runNode } from '../support/process.js';

let shop: Shop;
let lines: string[];
const { log } = console;
beforeAll(async () => {
  console.log = (line) => lines.push(line);
  shop = await startShop();
});
beforeEach(() => void (lines = []));
afterAll(async () => {
  await shop.stop();
  console.log = log;
});

function call(method: string, path: string, body?: string | Buffer, user = 'ada') {
  return new Promise<{ status?: number; body: any }>((resolve, reject) => {
    const sent = request(shop.url + path, { method, agent: false, headers: { 'x-user': user } }, (response) => {
      let text = '';
      response
        .on('data', (chunk) => (text += chunk))
        .on('end', () => resolve({ status: response.statusCode, body: JSON.parse(text) }));
    });
    sent.on('error', reject).end(body);
  });
}
const order = (sku: string, quantity: number, user?: string) =>
  call('POST', '/orders', JSON.stringify({ sku, quantity }), user);

test('no module imports another', () => {
  const folder = join(checkout, 'examples/shop/modules');
  const imports = readdirSync(folder).flatMap((file) =>
    readFileSync(join(folder, file), 'utf8').match(/from '\.[^']*'/g)!,
  );
  expect([...new Set(imports)].sort()).toEqual([
    "from '../delay.js'",
    "from '../messages.js'",
    "from '../request-scope.js'",
  ]);
});

test.each([
  '',
  '{',
  'null',
  '[]',
  '{"sku":1,"quantity":1}',
  '{"sku":"tea","quantity":0}',
  '{"sku":"tea","quantity":1.5}',
  Buffer.of(255),
])('the body %p gets a 400', async (body) =>
  expect(await call('POST', '/orders', body)).toEqual({ status: 400, body: { error: expect.any(String) } }),
);

test('a declined payment gives the stock back', async () => {
  const before = await call('GET', '/stock');
  expect([(await order('cup', 50)).status, (await order('constructor', 1)).status]).toEqual([402, 422]);
  expect(await call('GET', '/stock')).toEqual(before);
});

test('1,000 concurrent requests each see their own user, and leave nothing behind', async () => {
  const before = shop.bus.inspect();
  const scopes: WeakRef<object>[] = [];
  const { createChildContainer } = container;
  container.createChildContainer = () => {
    const child = createChildContainer();
    scopes.push(new WeakRef(child));
    return child;
  };
  const users = Array.from({ length: 1000 }, (_, n) => `user${n}`);
  const replies = await Promise.all(users.map((user) => order('tea', 1, user)));
  container.createChildContainer = createChildContainer;
  await shop.bus.drain();

  expect(replies.map(({ body }) => body.customer)).toEqual(users);
  const audited = replies.map(
    ({ body: { id, customer } }) => `    audit: OrderPlaced ${id} by ${customer} in request ${id.slice(6)}`,
  );
  expect(lines.filter((line) => line.includes('audit')).sort()).toEqual(audited.sort());
  await until(() => shop.bus.inspect().subscriptions.length === before.subscriptions.length);
  expect([shop.bus.inspect(), scopes.length]).toEqual([before, 1000]);
  await expectCollected(...scopes);
});

test('the static map agrees with inspect(), and with the sends of a real run', async () => {
  const { stdout } = await runNode('dist/cjs/map/cli.js', 'examples/shop', '--format', 'json');
  const { messages, problems } = JSON.parse(stdout);
  // The demo's own subscribers exist only while it runs.
  const mapped = messages.flatMap(({ name, handlers }: any) =>
    handlers
      .filter(({ via, file }: any) => !via && !file.endsWith('demo.ts'))
      .map((handler: any) => `${name} ${handler.name}`),
  );
  expect(mapped.sort()).toEqual(
    shop.bus
      .inspect()
      .subscriptions.map(({ message, handler }) => `${message} ${handler}`)
      .sort(),
  );

  const { all, stop } = record(shop.bus);
  await Promise.all([order('tea', 1), order('cup', 50), call('GET', '/stock')]);
  await shop.bus.drain();
  stop();
  const sent = messages
    .filter(({ senders }: any) => senders.some(({ file }: any) => !file.endsWith('demo.ts')))
    .map(({ name }: any) => name);
  expect([sent, problems]).toEqual([[...new Set(all.map((message) => message.constructor.name))].sort(), []]);
});
