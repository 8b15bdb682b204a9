// SCHEDULE_KILLS=200 runs it at full size, and OUTBOX_SEED picks other points.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import fc from 'fast-check';
import { range, rowCount } from './app.js';
import { afterTest, describeEachStore, eventually } from './databases.js';

const KILLS = Number(process.env.SCHEDULE_KILLS ?? 9);
const LIMIT_MS = 120_000 + KILLS * 3000;
const schedules = ['a', 'b'];

describeEachStore((newDatabase) => {
  test(
    `through ${KILLS} kills of three replicas, each time of a schedule takes effect once`,
    async () => {
      const database = await newDatabase();
      await database.sql('create table effects (id text)');
      const seed = Number(process.env.OUTBOX_SEED ?? 22);
      const points = fc.sample(fc.noBias(fc.integer({ min: 1, max: 60 })), { seed, numRuns: KILLS });
      function start(steps: number) {
        const { kind, name, url } = database;
        const config = JSON.stringify({ kind, name, url, schedules, steps });
        const child = spawn(process.execPath, [join(__dirname, 'fixtures/scheduler.cjs'), config], {
          stdio: ['pipe', 'ignore', 'inherit'],
          env: { ...process.env, NODE_NO_WARNINGS: '1' },
        });
        const ended = once(child, 'close');
        afterTest(() => (child.kill('SIGKILL'), ended));
        return ended;
      }
      const replica = async () => {
        while (points.length) expect(await start(points.shift()!)).toEqual([null, 'SIGKILL']);
        void start(-1);
      };
      await Promise.all(range(3).map(replica));

      const end = Math.ceil(Date.now() / 1000);
      const secondsOf = async (schedule: string) =>
        (await database.sql(`select id from effects where id like '${schedule}@%' order by id`))
          .map(({ id }) => Date.parse(id.slice(2)) / 1000)
          .filter((second) => second <= end);
      for (const schedule of schedules) {
        await eventually(async () => {
          const seconds = await secondsOf(schedule);
          return new Set(seconds).size === end - seconds[0] + 1;
        }, LIMIT_MS / 2);
        const seconds = await secondsOf(schedule);
        expect(seconds).toEqual(range(end - seconds[0] + 1).map((n) => seconds[0] + n));
      }
      expect(await rowCount(database, 'outbox_dead')).toBe(0);
    },
    LIMIT_MS,
  );
});
