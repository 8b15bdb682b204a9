// The built example's payments, report and monitoring.
import { Client } from 'pg';
import { PostgresServer } from '../../scripts/postgres-server.cjs';
import { afterTest, eventually } from '../durable/databases.js';
import { runNode, startNode } from '../support/process.js';

const postgres = new PostgresServer({ fsync: 'off' });
beforeAll(() => postgres.start());
afterAll(() => postgres.stop());

test('its unit tests pass without a database', async () => {
  const { status, stdout } = await runNode('--test-reporter=tap', 'build/examples/server/background.test.js');
  expect([status, stdout]).toEqual([0, expect.stringMatching(/# pass 4\n# fail 0/)]);
});

test('a declined order is cancelled, the night has a report, and /health and /metrics tell the state', async () => {
  process.env.DATABASE_URL = postgres.url;
  const server = startNode('build/examples/server/main.js');
  afterTest(() => (server.child.kill('SIGKILL'), server.ended));
  const url = await server.printed(/http:\S+/);
  const get = (path: string) => fetch(new URL(path, url), { headers: { 'x-user': 'broke' } });
  for (const user of ['broke', 'ada']) {
    const headers = { 'x-user': user, 'content-type': 'application/json' };
    expect((await fetch(url, { method: 'POST', headers, body: '{"cents":450}' })).status).toBe(201);
  }
  await server.printed(/Cancelled order 1: The card was declined/);
  expect(await (await get('/orders')).json()).toEqual([]);
  expect(await (await get('/metrics')).text()).toMatch(/^outbox_dead\{handler="payments.collect"[^}]*\} 1$/m);
  expect(await (await get('/health')).json()).toEqual({ ok: true, problems: [] });

  const client = new Client(postgres.url);
  await client.connect();
  afterTest(() => client.end());
  await client.query(`update outbox.outbox_events set due_at = now(),
    payload = jsonb_set(payload::jsonb, '{next}', to_jsonb((payload::jsonb -> 'next')::bigint - 3 * 86400000))
    where queue = '(publishEvery)'`);
  await server.printed(/Report of \S+Z: 1 orders, 450 cents/);

  await client.query('alter table outbox.outbox_events rename to hidden');
  await eventually(async () => (await get('/health')).status === 503);
});
