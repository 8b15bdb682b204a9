// The built event-outbox, beside an application that is using the database.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { checkout } from '../support/process.js';
import { byKey, deadLettersOf, Paid, Placed, publishAll, range, replica, rowCount } from './app.js';
import { afterTest, describeEachStore, describeWithPostgres, eventually, newSqlite } from './databases.js';
import type { TestDatabase } from './databases.js';

const CLI = join(checkout, 'dist/cjs/durable/command/cli.js');

function run(url: string | undefined, args: string[], { cwd = tmpdir(), isTerminal = false } = {}) {
  const script = isTerminal ? ['-e', 'process.stderr.isTTY = true; require(process.argv[1])', CLI] : [CLI];
  const env = { ...process.env, DATABASE_URL: url, NODE_NO_WARNINGS: '1' };
  return new Promise<{ status: unknown; stdout: string; stderr: string }>((resolve) =>
    execFile(process.execPath, [...script, ...args], { cwd, env }, (error, stdout, stderr) =>
      resolve({ status: error?.code ?? 0, stdout, stderr }),
    ),
  );
}

function commandOn({ kind, url, name }: TestDatabase, options?: { isTerminal: boolean }) {
  return (...args: string[]) => run(url, [...args, ...(kind === 'postgres' ? ['--schema', name] : [])], options);
}

const refusal = (text: RegExp) => ({ status: 2, stdout: '', stderr: expect.stringMatching(text) });

function emptyFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'outbox-command-'));
  afterTest(() => rmSync(folder, { recursive: true }));
  return folder;
}

describeEachStore((newDatabase) => {
  /** Its handlers fail until `mend`. The letters are `mail` 0 to 2, and then `pay` 0. */
  async function troubled(error = 'Refused') {
    const database = await newDatabase();
    const app = await replica(database);
    let isMended = false;
    const act = () => isMended || Promise.reject(new Error(error));
    const mails = app.listen({ name: 'mail', maxAttempts: 1, ...byKey }, act);
    app.listen({ name: 'pay', maxAttempts: 2 }, act, Paid);
    for (const n of range(3)) await app.bus.publishAsync(new Placed(n), { id: `e${n}` });
    await app.outbox.drain();
    await app.bus.publishAsync(new Paid(), { id: 'e0' });
    await app.outbox.drain();
    const command = commandOn(database);
    const json = async (...args: string[]) => JSON.parse((await command(...args, '--json')).stdout);
    const dead = async (...args: string[]) =>
      (await json('dead', ...args)).map(({ handler, id }: any) => `${handler} ${id}`).join(', ');
    return { ...app, database, command, json, dead, mails, mend: () => (isMended = true) };
  }

  test('status shows each handler, and --check fails while there is a dead letter', async () => {
    const { command, json, outbox } = await troubled();
    const table = /^HANDLER +WAITING +DEAD +OLDEST +STATE\nmail +0 +3 +- +ok\npay +0 +1 +- +ok\n$/;
    expect(await command('status')).toEqual({ status: 0, stdout: expect.stringMatching(table), stderr: '' });
    expect(await json('status')).toEqual(await outbox.status());
    expect(await command('status', '--check')).toMatchObject({
      status: 1,
      stderr: 'mail has 3 dead letters.\npay has 1 dead letter.\n',
    });
    await outbox.deleteDeadLetters({});
    expect(await command('status', '--check')).toMatchObject({ status: 0, stderr: '' });
  });

  test('status --check fails on a stall', async () => {
    const database = await newDatabase();
    const { bus, outbox, listen } = await replica(database, { consume: false });
    listen();
    await outbox.drain({ timeoutMs: 20_000 });
    await bus.publishAsync(new Placed());
    await outbox.close();
    await database.travel(3_600_000);
    expect(await commandOn(database)('status', '--check')).toEqual({
      status: 1,
      stdout: expect.stringMatching(/h +1 +0 +60m +stalled/),
      stderr: expect.stringMatching(/^h is stalled/),
    });
  });

  test('dead lists the newest first, and filters by handler, id and age', async () => {
    const { command, dead, database } = await troubled();
    const hours = database.kind === 'sqlite' ? 7_200_000 : "interval '2 hours'";
    await database.sql(`update outbox_dead set died_at = died_at - ${hours} where queue = 'mail' and id < 'e2'`);
    expect(await dead()).toBe('pay e0, mail e2, mail e1, mail e0');
    expect(await dead('--handler=mail', '--older-than', '90m')).toBe('mail e1, mail e0');
    expect(await dead('--id', 'e0', '--newer-than', '1h')).toBe('pay e0');
    expect(await dead('--id', 'none')).toBe('');
    expect((await command('dead', '--limit', '2')).stdout).toMatch(
      /^DIED +HANDLER +TYPE +ID +KEY +ATTEMPTS +ERROR\n\S+Z +pay +test.paid +e0 +- +2 +Refused\n.* e2 +a +1 +Refused\n.*2 of 4/,
    );
    expect(await command('dead', '--handler', 'mial')).toEqual(refusal(/no handler "mial".*mail, pay/));
  });

  test('stored text is printed as text', async () => {
    const error = '\x1b[2J\x9b1m\rgone\n\u202eevil\0';
    const { command } = await troubled(error);
    const [table, json] = [(await command('dead')).stdout, (await command('dead', '--json')).stdout];
    expect((table + json).replaceAll('\n', '')).toMatch(/^[ -~]+$/);
    expect(table).toContain('\\u001b[2J\\u009b1m\\u000dgone\\n\\u202eevil\\u0000');
    expect(JSON.parse(json)[0].error).toBe(error);
  });

  test('replay hands letters to the running application, and shows progress only on a terminal', async () => {
    const app = await troubled();
    await publishAll(
      app,
      range(150).map((n) => new Placed(n, n)),
    );
    await app.outbox.drain();
    app.mend();
    app.mails.length = 0;
    const one = await app.command('replay', '--handler', 'mail', '--id', 'e1');
    expect(one).toEqual({ status: 0, stdout: 'Replayed 1 dead letter.\n', stderr: '' });
    await eventually(() => app.mails.length);
    expect(app.mails).toEqual([1]);
    expect(await app.command('replay', '--id', 'e1')).toEqual(refusal(/No dead letter matches --id e1/));
    const all = await commandOn(app.database, { isTerminal: true })('replay', '--json');
    expect([all.stdout, all.stderr]).toEqual([
      '{"replayed":153}\n',
      expect.stringContaining('\rReplaying: 100 of 153'),
    ]);
    await eventually(() => app.mails.length === 153);
  });

  test('delete says what it would delete, and needs --yes', async () => {
    const { command, json, dead } = await troubled();
    expect(await command('delete', '--handler', 'mail')).toEqual(refusal(/would delete 3 dead letters.*--yes/));
    expect(await command('delete', '--id', '', '--yes')).toEqual(refusal(/--id is empty/));
    expect(await json('delete', '--older-than', '1d', '--yes')).toEqual({ deleted: 0 });
    expect((await command('delete', '--handler', 'mail', '--yes')).stdout).toBe('Deleted 3 dead letters.\n');
    expect(await dead()).toBe('pay e0');
  });

  test('retire says what it would delete, needs --yes, and refuses a handler that is alive', async () => {
    const { command, outbox, database, dead } = await troubled();
    expect(await command('retire', 'mail', '--yes')).toEqual(refusal(/live process has "mail"/));
    await outbox.close();
    await database.travel(3_600_000);
    expect(await command('retire', 'mail')).toEqual(refusal(/0 waiting events and 3 dead letters.*--yes/));
    expect(await command('retire', 'mail', '--yes')).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/^Retired mail/),
    });
    expect([await dead(), (await command('status')).stdout]).toEqual(['pay e0', expect.not.stringMatching(/mail/)]);
  });

  test('only migrate makes tables', async () => {
    const database = await newDatabase();
    await database.sql('create table orders (n integer)');
    const command = commandOn(database);
    const bytes = () => database.kind === 'sqlite' && readFileSync(database.name);
    const before = bytes();
    for (const args of [['status'], ['replay'], ['delete', '--yes']])
      expect(await command(...args)).toEqual(refusal(/has no outbox.*event-outbox migrate/));
    expect(bytes()).toEqual(before);
    await expect(rowCount(database)).rejects.toThrow(/outbox_events/);
    expect((await command('migrate')).stdout).toMatch(/^Made the tables/);
    expect((await command('migrate')).stdout).toMatch(/up to date/);
    await replica(database, { migrate: false });
  });

  test('what sql prints makes tables that an outbox opens', async () => {
    const database = await newDatabase();
    await database.sql((await commandOn(database)('sql')).stdout);
    const { bus, outbox, listen } = await replica(database, { migrate: false });
    const calls = listen();
    bus.publish(new Placed(1));
    await outbox.drain();
    expect(calls).toEqual([1]);
  });
});

test.each(['migrate', 'sql'])('%s brings tables of version 1 up to date', async (how) => {
  const database = newSqlite(join(__dirname, 'fixtures/version-1/sqlite.db'));
  const command = commandOn(database);
  const letters = await rowCount(database, 'outbox_dead');
  expect(await command('status')).toEqual(refusal(/version 1.*event-outbox migrate/));
  if (how === 'migrate') expect((await command('migrate')).stdout).toMatch(/from version 1 to 2/);
  else await database.sql((await run(undefined, ['sql', 'sqlite', '--from', '1'])).stdout);
  expect(JSON.parse((await command('dead', '--json')).stdout)).toHaveLength(letters);
  expect(await deadLettersOf((await replica(database, { migrate: false, consume: false })).outbox)).toHaveLength(
    letters,
  );
});

test.each([
  [[], /No command was given/],
  [['stats'], /no command "stats". Use one of status, dead/],
  [['status', '--chek'], /Unknown option '--chek'/],
  [['delete', 'mail', '--yes'], /delete does not take "mail"/],
  [['delete', '--limit', '1', '--yes'], /delete takes no --limit/],
  [['delete', '--id', 'a', '--id', 'b'], /only one --id/],
  [['dead', '--older-than', '30'], /with a unit: 90s/],
  [['dead', '--limit', '0'], /whole number from 1/],
  [['retire'], /needs the name of a handler/],
  [['sql', 'mysql'], /postgres or sqlite/],
  [['sql', 'sqlite', '--from', '9'], /--from got 9/],
  [['status', 'postgres://me:secret@127.0.0.1/db'], /^event-outbox: The database is no argument: set DATABASE_URL.\n$/],
])('the arguments %j are refused, with the fix', async (args, text) => {
  expect(await run('app.db', args)).toEqual(refusal(text));
});

test('--help and --version need no database', async () => {
  expect(await run(undefined, ['--help'])).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^Usage: event-outbox/),
  });
  expect((await run(undefined, ['-v'])).stdout).toMatch(/^\d+\.\d+\.\d+\n$/);
});

test.each([
  [undefined, /DATABASE_URL is not set/],
  ['missing.db', /names no file \(.*missing\.db\)/],
  ['.', /names no file/],
  ['file:notes.txt', /not a database.*DATABASE_URL/],
  ['mysql://me:secret@127.0.0.1/db', /of no kind/],
  ['postgres:/me:secret@127.0.0.1/db', /of no kind/],
  ['"postgres://me:secret@127.0.0.1/db"', /of no kind/],
  ['host=127.0.0.1 password=secret', /of no kind/],
  ['postgres://localhost:1/secret@127.0.0.1/db', /Write these as %2F/],
])('DATABASE_URL=%s names the cause, shows no password and creates nothing', async (url, text) => {
  const cwd = emptyFolder();
  writeFileSync(join(cwd, 'notes.txt'), 'Not a database. '.repeat(20));
  const outcome = await run(url, ['migrate'], { cwd });
  expect(outcome).toEqual(refusal(text));
  expect([outcome.stderr.includes('secret'), readdirSync(cwd)]).toEqual([false, ['notes.txt']]);
});

describeWithPostgres('a wrong PostgreSQL URL', (_, server) => {
  test('names the cause, and shows no password', async () => {
    const hangingUp = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
    afterTest(() => hangingUp.close());
    await once(hangingUp, 'listening');
    const changes: [Partial<URL>, RegExp][] = [
      [{ pathname: '/absent' }, /database "absent" does not exist.*DATABASE_URL/],
      [{ username: 'nobody' }, /"nobody".*DATABASE_URL/],
      [{ port: String((hangingUp.address() as AddressInfo).port) }, /(terminated|ECONNRESET|EPIPE).*DATABASE_URL/],
    ];
    for (const [change, text] of changes) {
      const outcome = await run(String(Object.assign(new URL(server.url), { password: 'secret' }, change)), ['status']);
      expect(outcome).toEqual(refusal(text));
      expect(outcome.stderr).not.toContain('secret');
    }
  });
});
