// The installed command, with the project's own drivers, beside an application that is using the database.
import { Placed, replica } from '../durable/app.js';
import { describeEachStore, eventually } from '../durable/databases.js';
import { emptyProject, pinned, SLOW_MS, tarball } from '../support/project.js';

jest.setTimeout(SLOW_MS);

const project = emptyProject();
const command = (url: string, ...args: string[]) =>
  project.run('env', `DATABASE_URL=${url}`, 'npx', 'event-outbox', ...args);

beforeAll(async () => project.install(await tarball(), pinned('tsyringe')));

test('without the driver it says what to install', async () => {
  const { status, stderr } = await command('postgres://127.0.0.1:1/shop', 'status');
  expect([status, stderr]).toEqual([2, expect.stringContaining('npm install pg')]);
});

describeEachStore((newDatabase) => {
  test('it finds a dead letter, and replays it to the application', async () => {
    const database = await newDatabase();
    await project.install(pinned(database.kind === 'postgres' ? 'pg' : 'libsql'));
    const schema = database.kind === 'postgres' ? ['--schema', database.name] : [];
    const run = (...args: string[]) => command(database.url, ...args, ...schema);
    const { bus, outbox, listen } = await replica(database);
    const calls: number[] = listen({ maxAttempts: 1 }, () => calls.length > 1 || Promise.reject(new Error('Refused')));
    bus.publish(new Placed(7));
    await outbox.drain();

    expect(await run('status', '--check')).toMatchObject({ status: 1, stderr: 'h has 1 dead letter.\n' });
    expect(JSON.parse((await run('dead', '--json')).stdout)).toMatchObject([{ handler: 'h', error: 'Refused' }]);
    expect(await run('replay')).toEqual({ status: 0, stdout: 'Replayed 1 dead letter.\n', stderr: '' });
    await eventually(() => calls.length === 2);
    expect(await run('status', '--check')).toMatchObject({ status: 0, stderr: '' });
  });
});
