// A real Next.js application. Each route has a copy of the message's class, and the bus is on globalThis.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterTest, describeWithPostgres, eventually } from '../durable/databases.js';
import { checkout } from '../support/process.js';

const LIMIT_MS = 400_000;

beforeAll(() => {
  const installed = join(__dirname, 'node_modules/tsyringe-event-aggregator');
  rmSync(installed, { recursive: true, force: true });
  for (const each of ['dist', 'package.json']) cpSync(join(checkout, each), join(installed, each), { recursive: true });
});

function newApp(variables: Record<string, string>) {
  const folder = mkdtempSync(join(__dirname, 'fixtures/running-'));
  afterTest(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  cpSync(join(__dirname, 'fixtures/next'), folder, { recursive: true });
  const env = {
    ...process.env,
    ...variables,
    NODE_ENV: undefined,
    NODE_OPTIONS: '--require ./offline.cjs',
    NEXT_TELEMETRY_DISABLED: '1',
    NEXT_IGNORE_INCORRECT_LOCKFILE: '1',
  };
  let output = '';

  function next(...args: string[]) {
    const bin = join(__dirname, 'node_modules/next/dist/bin/next');
    // A group of its own, since it starts further processes.
    const child = spawn(process.execPath, [bin, ...args], { cwd: folder, env, detached: true });
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
    const ended = once(child, 'close');
    afterTest(() => (child.exitCode === null && process.kill(-child.pid!, 'SIGKILL'), ended));
    return { child, ended };
  }

  return {
    folder,
    async build() {
      const [status] = await next('build').ended;
      if (status) throw new Error(output);
    },
    async serve(command: string) {
      const { child } = next(command, '-H', '127.0.0.1', '-p', '0');
      await eventually(() => /Ready in/.test(output) || child.exitCode !== null, LIMIT_MS);
      if (child.exitCode !== null) throw new Error(output);
      const [url] = /http:\/\/127\.0\.0\.1:\d+/.exec(output)!;
      return (route: string, body: object) => fetch(`${url}/${route}`, { method: 'POST', body: JSON.stringify(body) });
    },
    async mailed(count: number) {
      const lines = () => output.match(/mailed \d+ \w+/g) ?? [];
      await eventually(() => lines().length >= count).catch(() => Promise.reject(new Error(output)));
      return lines().sort();
    },
  };
}

describeWithPostgres('Next.js', (_, server) => {
  test.each<[string, Record<string, string>]>([
    ['as the docs set it up', {}],
    ['with this package bundled too', { BUNDLE_ALL: '1' }],
  ])(
    'a production build, %s, handles the events of both routes',
    async (_, variables) => {
      const app = newApp({ DATABASE_URL: server.url, ...variables });
      await app.build();
      const post = await app.serve('start');
      const replies = [
        await post('place', { id: 0, fails: true }),
        await post('place', { id: 1 }),
        await post('reorder', { id: 2 }),
      ];
      expect(replies.map(({ status }) => status)).toEqual([500, 200, 200]);
      expect(await app.mailed(2)).toEqual(['mailed 1 first', 'mailed 2 first']);
    },
    LIMIT_MS,
  );

  test(
    'the dev server handles every event, across an edit of the message',
    async () => {
      const app = newApp({ DATABASE_URL: server.url });
      const post = await app.serve('dev');
      const expected: string[] = [];
      async function send(route: string) {
        const { id, edition } = await (await post(route, { id: expected.length })).json();
        expected.push(`mailed ${id} ${edition}`);
        return edition;
      }
      expect([await send('place'), await send('reorder')]).toEqual(['first', 'first']);
      const messages = join(app.folder, 'lib/messages.ts');
      writeFileSync(messages, readFileSync(messages, 'utf8').replace('first', 'second'));
      for (const route of ['place', 'reorder'])
        await eventually(async () => (await send(route)) === 'second', LIMIT_MS);
      expect(await app.mailed(expected.length)).toEqual(expected.sort());
    },
    LIMIT_MS,
  );
});
