// Runs the built example as a process of its own, as its reader would.
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { connect } from 'node:net';
import { startNode } from '../support/process.js';

let server: ReturnType<typeof startNode>;
let url: string;
let agent: Agent;

beforeEach(async () => {
  server = startNode('build/examples/server/main.js');
  url = await server.printed(/http:\S+/);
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
const order = (user: string, cents: number) => call('POST', user, JSON.stringify({ cents }));

async function stop() {
  server.child.kill('SIGTERM');
  const { status, stdout, stderr } = await server.ended;
  const lines = stdout.trim().split('\n');
  expect([status, stderr, lines.at(-1)]).toEqual([0, '', 'The server has stopped.']);
  return lines.slice(1, -1);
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
      expect([status, body, stored[n].body]).toEqual([201, { order: { id, user, cents }, trail }, [body.order]]);
    }
  });
  const accepted = replies.filter(({ status }) => status === 201);
  expect((await stop()).sort()).toEqual(accepted.map(mailOf).sort());
});

test("a stop sends the mails that are waiting, each user's in the order of the commits", async () => {
  const replies = await Promise.all(Array.from({ length: 20 }, (_, n) => order('ada', n + 1)));
  const committed = (await call('GET', 'ada')).body.map(({ id }: any) =>
    replies.find(({ body }) => body.order.id === id),
  );
  expect(await stop()).toEqual(committed.map(mailOf));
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
  expect(await stopped).toEqual([expect.stringContaining('to ada')]);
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
