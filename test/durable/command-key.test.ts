import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { fail } from '../support/bus.js';
import { checkout } from '../support/process.js';
import { byKey, deadLettersOf, Placed, publishAll, replica, rowCount } from './app.js';
import { describeEachStore } from './databases.js';

const CLI = join(checkout, 'dist/cjs/durable/command/cli.js');

describeEachStore((newDatabase) => {
  test('event-outbox picks dead letters by --key, and a long key by its digest too', async () => {
    const database = await newDatabase();
    const [quoted, long] = [`it's "a"`, 'x'.repeat(300)];
    const app = await replica(database);
    app.listen({ ...byKey, maxAttempts: 1 }, fail('declined'));
    await publishAll(
      app,
      [quoted, quoted, long, 'kept'].map((key, n) => new Placed(n, key)),
    );
    await app.outbox.drain();
    await app.outbox.close();
    async function command(...args: string[]) {
      const schema = database.kind === 'postgres' ? ['--schema', database.name] : [];
      const env = { ...process.env, DATABASE_URL: database.url };
      const { stdout } = await promisify(execFile)(process.execPath, [CLI, ...args, ...schema, '--json'], { env });
      return JSON.parse(stdout);
    }

    const letters = await command('dead', '--key', long);
    expect(letters).toHaveLength(1);
    expect(await command('delete', '--key', letters[0].key, '--yes')).toEqual({ deleted: 1 });
    expect(await command('replay', '--key', quoted)).toEqual({ replayed: 2 });
    await expect(command('replay', '--key', 'kpet')).rejects.toThrow(/No dead letter matches --key kpet/);
    expect(await rowCount(database)).toBe(2);
    expect(await deadLettersOf((await replica(database)).outbox)).toMatchObject([{ key: 'kept' }]);
  });
});
