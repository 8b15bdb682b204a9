// Random programs of claims, leases, retries and keys, run on a store and on a plain model of the rules.
import fc from 'fast-check';
import { type Queries, UNKNOWN_KEY } from '../../src/durable/stores/contract.js';
import { connect } from '../../src/durable/stores/store.js';
import { storeOf } from './app.js';
import { describeEachStoreAndMemory } from './memory.js';

// Time moves by `travel` alone, in hours. Half an hour less keeps the real clock out of it.
const HOUR = 3_600_000;
const hours = (count: number) => Math.max(0, count * HOUR - HOUR / 2);

const queue = fc.constantFrom('p', 'q');
const type = fc.constantFrom('a', 'a', 'b');
const row = fc.record({
  queue,
  type,
  key: fc.constantFrom(null, 'x', 'x', 'y', 'y', UNKNOWN_KEY),
  digest: fc.constantFrom(null, null, null, 'd', 'e'),
});
const pick = fc.nat(5);
const step = fc.oneof(
  {
    weight: 3,
    arbitrary: fc.record({
      do: fc.constant('append'),
      rows: fc.array(row, { minLength: 1, maxLength: 5 }),
      commits: fc.nat(5).map(Boolean),
    }),
  },
  {
    weight: 5,
    arbitrary: fc.record({
      do: fc.constant('claim'),
      queue,
      types: fc.constantFrom(null, null, ['a']),
      limit: fc.integer({ min: 1, max: 6 }),
    }),
  },
  {
    weight: 4,
    arbitrary: fc.record({
      do: fc.constantFrom('succeed', 'succeed', 'bury'),
      picks: fc.uniqueArray(pick, { minLength: 1, maxLength: 3 }),
    }),
  },
  { weight: 2, arbitrary: fc.record({ do: fc.constant('retry'), pick, hours: fc.nat(2) }) },
  { weight: 2, arbitrary: fc.record({ do: fc.constantFrom('renew', 'markAlone'), pick }) },
  // The rows of senders that lacked the handler get their keys.
  { weight: 3, arbitrary: fc.record({ do: fc.constant('setKey'), pick, key: fc.constantFrom(null, 'x', 'y') }) },
  { weight: 2, arbitrary: fc.record({ do: fc.constant('travel') }) },
  { weight: 1, arbitrary: fc.record({ do: fc.constant('replay') }) },
);

class Model {
  now = 0;
  hasHeldBack = false;
  rows: any[] = [];
  dead: any[] = [];
  seen = new Map<string, number>();

  append(rows: any[]) {
    for (const each of rows) {
      const name = `${each.queue} ${each.digest}`;
      if (each.digest && (this.seen.get(name) ?? -1) > this.now) continue;
      if (each.digest) this.seen.set(name, Infinity);
      this.rows.push({ ...each, isHead: false, due: 0, lease: null, attempts: 0, suspicion: 0 });
    }
  }

  claimable(queue: string, types: string[] | null) {
    const own = this.rows.filter((each) => each.queue === queue);
    for (const each of own) {
      const before = own.slice(0, own.indexOf(each));
      if (each.key === null || each.key === UNKNOWN_KEY || before.some(({ key }) => key === each.key)) continue;
      if (before.some(({ key }) => key === UNKNOWN_KEY)) this.hasHeldBack = true;
      else each.isHead = true;
    }
    const isFirst = (each: any) => each.key === null || each.key === UNKNOWN_KEY || each.isHead;
    return own.filter((each) => isFirst(each) && each.due <= this.now && (types?.includes(each.type) ?? true));
  }

  leased({ id, lease }: any) {
    return this.rows.find((each) => each.id === id && each.lease === lease);
  }

  finish(row: any, isDead: boolean) {
    this.rows.splice(this.rows.indexOf(row), 1);
    if (isDead) this.dead.push(row);
    if (row.digest) this.seen.set(`${row.queue} ${row.digest}`, isDead ? -1 : this.now + 2);
  }
}

describeEachStoreAndMemory((newDatabase) => {
  test('does what the model does', async () => {
    const database = await newDatabase();
    const store = await connect(storeOf(database), true, 30_000);
    const run = <T>(statement: (queries: Queries) => T | Promise<T>) => store.run(statement);
    const met = new Set<string>();
    let serial = 0;

    async function play(steps: any[]) {
      for (const each of ['p', 'q']) await run((queries) => queries.retire(each));
      const model = new Model();
      // Claims stay here after their lease is lost, as they do in a frozen process.
      const claims: any[] = [];
      const claimOf = (at: number) => claims.at(-1 - (at % claims.length));

      for (const step of steps) {
        if (step.do === 'append') {
          const rows = step.rows.map((each: any) => ({ ...each, id: `${++serial}`, service: null, payload: '{}' }));
          const transaction = await store.begin();
          await transaction.queries.append(rows);
          await (step.commits ? transaction.commit() : transaction.rollback());
          if (step.commits) model.append(rows);
        } else if (step.do === 'claim') {
          const lease = `lease${++serial}`;
          await run((queries) => queries.advance(step.queue));
          const due = model.claimable(step.queue, step.types);
          if (model.hasHeldBack) met.add('a key held back');
          const [outlook] = await run((queries) => queries.peek([{ ...step, classes: [] }]));
          expect(outlook.dueInMs !== null && outlook.dueInMs <= 0).toBe(due.length > 0);
          const claimed = await run((queries) =>
            queries.claim({ ...step, classes: [], maxBytes: 1e6, lease, leaseMs: hours(2) }),
          );
          expect(claimed).toHaveLength(Math.min(step.limit, due.length));
          for (const got of claimed) {
            const row = due.find(({ id }) => id === got.id);
            if (row.lease) met.add('a lost lease');
            if (row.key && row.attempts) met.add('a keyed retry');
            Object.assign(row, {
              lease,
              due: model.now + 2,
              suspicion: row.suspicion + +(!!row.lease && row.suspicion < 2),
            });
            expect(got).toMatchObject({ key: row.key, attempts: row.attempts, suspicion: row.suspicion });
            claims.push({ ...got, lease });
          }
        } else if (step.do === 'travel') {
          model.now++;
          await database.travel(HOUR);
        } else if (step.do === 'replay') {
          const rows = await run((queries) => queries.takeDead({ queue: null, id: null }, '1000000000', 100));
          expect(rows.map(({ id }) => id).sort()).toEqual(
            model.dead
              .splice(0)
              .map(({ id }) => id)
              .sort(),
          );
          if (rows.length) await run((queries) => queries.append(rows));
          model.append(rows);
        } else if (claims.length && step.picks) {
          // A process keeps one lease for a row, and never a later claim beside an earlier one of its rows.
          const picked = [...new Set<any>(step.picks.map(claimOf))];
          const batch = picked.every((each) => model.leased(each)) ? picked : [picked[0]];
          const error = step.do === 'bury' ? 'boom' : null;
          const live = batch.map((each) => model.leased(each)).filter(Boolean);
          if (!live.length) met.add('a late acknowledgement');
          const finished = batch.map(({ seq, lease, key, digest }) => ({
            seq,
            lease,
            keyed: !!key && key !== UNKNOWN_KEY,
            attempts: 1,
            dedupeMs: digest && hours(2),
            error,
          }));
          expect(await run((queries) => queries.finish(finished))).toHaveLength(live.length);
          for (const row of live) model.finish(row, !!error);
        } else if (claims.length) {
          const claim = claimOf(step.pick);
          const row = model.leased(claim);
          if (step.do === 'setKey') {
            const unknown = claims.findLast((each) => model.leased(each)?.key === UNKNOWN_KEY);
            if (!unknown) continue;
            await run((queries) => queries.setKeys([{ ...unknown, key: step.key }]));
            Object.assign(model.leased(unknown), { key: step.key, lease: null, due: 0, suspicion: 0 });
          } else if (step.do === 'retry') {
            const change = { attempts: claim.attempts + 1, suspicion: 0 as const };
            await run((queries) =>
              queries.putBack([{ ...claim, ...change, delayMs: hours(step.hours), error: 'boom' }]),
            );
            if (row) Object.assign(row, change, { lease: null, due: model.now + step.hours });
          } else if (step.do === 'renew') {
            expect(await store.renew([claim], hours(2))).toEqual(row ? [claim.seq] : []);
            if (row) row.due = model.now + 2;
          } else {
            expect(await run((queries) => queries.markAlone(claim))).toBe(!!row);
            if (row) row.suspicion = 3;
          }
        }
      }
      const stored = await database.sql('select id from outbox_events order by seq');
      expect(stored.map(({ id }) => id)).toEqual(model.rows.map(({ id }) => id));
    }

    await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 30, maxLength: 70 }), play), {
      seed: Number(process.env.OUTBOX_SEED ?? 13),
      numRuns: Number(process.env.OUTBOX_PROGRAMS ?? 25),
      endOnFailure: true,
    });
    await store.close();
    expect([...met].sort()).toEqual(['a key held back', 'a keyed retry', 'a late acknowledgement', 'a lost lease']);
  }, 600_000);
});
