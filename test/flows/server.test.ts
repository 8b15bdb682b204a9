// Runs the built example as a process of its own, as its reader would.
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { connect } from 'node:net';
import { Client } from 'pg';
import { PostgresServer } from '../../scripts/postgres-server.cjs';
import { eventually } from '../durable/databases.js';
import { startNode } from '../support/process.js';

const MAIN = 'build/examples/server/main.js';
const postgres = new PostgresServer({ fsync: 'off' });
let databases = 0;
let server: ReturnType<typeof startNode>;
let url: string;
let agent: Agent;

async function start(...args: string[]) {
  server = startNode(...args, MAIN);
  url = await server.printed(/http:\S+/);
}

beforeAll(() => postgres.start());
afterAll(() => postgres.stop());
beforeEach(async () => {
  const client = new Client(postgres.url);
  await client.connect();
  await client.query(`create database shop${++databases}`).finally(() => client.end());
  process.env.DATABASE_URL = postgres.url.replace(/\w+$/, `shop${databases}`);
  await start();
  agent = new Agent({ keepAlive: true });
});
afterEach(() => {
  server.child.kill('SIGKILL');
  agent.destroy();
});

function call(method: string, user: string | undefined, body?: string) {
  const headers = { ...(user && { 'x-user': user }), ...(body && { 'content-type': 'application/json' }) };
  return new Promise<{ status?: number; id: unknown; body: any }>((resolve, reject) => {
    request(url, { method, agent, headers }, (response) => {
      let text = '';
      response
        .on('data', (chunk) => (text += chunk))
        .on('end', () =>
          resolve({ status: response.statusCode, id: response.headers['x-request-id'], body: JSON.parse(text) }),
        );
    })
      .on('error', reject)
      .end(body);
  });
}
const order = (user: string, cents: number, reference?: string) =>
  call('POST', user, JSON.stringify({ cents, reference }));
const mailed = (count: number) => eventually(() => server.output.stdout.split('mailed order').length > count);

async function stop() {
  server.child.kill('SIGTERM');
  const { status, stdout, stderr } = await server.ended;
  const lines = stdout.trim().split('\n');
  expect([status, stderr, lines.at(-1)]).toEqual([0, '', 'The server has stopped.']);
  return lines.filter((line) => line.includes('mailed'));
}

const mailOf = ({ id, body: { order } }: any) =>
  `Request ${id} of ${order.user}: mailed order ${order.id} to ${order.user}`;

test('200 concurrent requests never mix, and a vetoed one is a 403 that leaves no order and no mail', async () => {
  const users = Array.from({ length: 200 }, (_, n) => ({ user: `user-${n}`, cents: n % 4 ? n : 20_000 }));
  const replies = await Promise.all(users.map(({ user, cents }) => order(user, cents)));
  const stored = await Promise.all(users.map(({ user }) => call('GET', user)));

  users.forEach(({ user, cents }, n) => {
    const { status, body } = replies[n];
    if (cents > 10_000) {
      expect([status, body, stored[n].body]).toEqual([403, { error: expect.stringMatching(`^${user} may`) }, []]);
    } else {
      const { id } = body.order;
      const trail = [`${user}: OrderPlaced ${id}`, `${user}: CardCharged ${id}`];
      expect([status, body, stored[n].body]).toEqual([
        201,
        { order: { id, user, cents, reference: replies[n].id }, trail },
        [body.order],
      ]);
    }
  });
  const accepted = replies.filter(({ status }) => status === 201);
  await mailed(accepted.length);
  expect((await stop()).sort()).toEqual(accepted.map(mailOf).sort());
});

test("the mails that wait at a stop go out after the next start, each user's in order", async () => {
  const replies = [];
  for (let cents = 1; cents <= 20; cents++) replies.push(await order('ada', cents));
  const before = await stop();
  await start();
  await mailed(20 - before.length);
  expect([...before, ...(await stop())]).toEqual(replies.map(mailOf));
});

test("a handler's Conflict is a 409, and leaves no second order or mail", async () => {
  const [first, again] = [await order('ada', 1, 'cart-1'), await order('ada', 1, 'cart-1')];
  expect([again.status, again.body]).toEqual([409, { error: "ada has paid for 'cart-1' already." }]);
  expect((await call('GET', 'ada')).body).toEqual([first.body.order]);
  const next = await order('ada', 2);
  await mailed(2);
  expect(await stop()).toEqual([first, next].map(mailOf));
});

test('without DATABASE_URL its script starts a PostgreSQL, and stops it', async () => {
  await stop();
  delete process.env.DATABASE_URL;
  await start('scripts/with-postgres.mjs');
  const own = await server.printed(/postgres:\S+/);
  try {
    await order('ada', 1);
    await mailed(1);
  } finally {
    await stop();
  }
  await expect(new Client(own).connect()).rejects.toThrow(/ECONNREFUSED/);
});

test('a request that is under way at a stop is answered, and its connection is closed', async () => {
  const headers = { 'x-user': 'ada', 'content-type': 'application/json', expect: '100-continue' };
  const sent = request(url, { method: 'POST', agent, headers });
  await once(sent, 'continue');
  const stopped = stop();
  const listening = () =>
    new Promise((resolve) => {
      const socket = connect(Number(new URL(url).port), '127.0.0.1', () => resolve(socket.destroy()));
      socket.on('error', () => resolve(false));
    });
  while (await listening());
  const [response] = await once(sent.end('{"cents":1}'), 'response');
  expect([response.resume().statusCode, response.headers.connection]).toEqual([201, 'close']);
  const before = await stopped;
  await start();
  await mailed(1 - before.length);
  expect([...before, ...(await stop())]).toEqual([expect.stringContaining('to ada')]);
});

test('an order whose client hangs up is still mailed', async () => {
  const socket = connect(Number(new URL(url).port), '127.0.0.1');
  const head =
    'POST /orders HTTP/1.1\r\nhost: shop\r\nx-user: ada\r\ncontent-type: application/json\r\ncontent-length: 11';
  socket.end(`${head}\r\n\r\n{"cents":1}`).resume();
  await server.printed(/mailed order/);
  expect(await stop()).toEqual([expect.stringContaining('to ada')]);
});

test('bad input gets a 400 that names the cause', async () => {
  const replies = await Promise.all([order('', 1), order('a b', 1), order('ada', 0), call('POST', 'ada', '{')]);
  expect(replies.map(({ status, body }) => [status, body.error])).toEqual(
    ['x-user', 'x-user', 'cents', 'JSON'].map((cause) => [400, expect.stringContaining(cause)]),
  );
  expect(await stop()).toEqual([]);
});
