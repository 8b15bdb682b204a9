import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { prismaAdapter, type PrismaTransactionOptions } from 'tsyringe-event-aggregator/durable/prisma';
import { adapterSuite, appOn, boom, type Orm } from '../durable/adapter-suite.js';
import { SHORT_MS } from '../durable/app.js';
import { describeWithPostgres } from '../durable/databases.js';
import { rejection } from '../support/async.js';
import { CONSUMER, errorsOf } from '../support/compile.js';
import { fail } from '../support/bus.js';
import ts from 'typescript';
import { join } from 'node:path';

// Not imported, so that the checkout compiles without them.
const load = createRequire(__filename);
const { PrismaClient } = load('@prisma/client');
const { PrismaPg } = load('@prisma/adapter-pg');

function onPrisma(url: string, schema: string, options?: PrismaTransactionOptions) {
  const transactionOptions = { maxWait: 20_000, timeout: 20_000 };
  const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString: url }, { schema }), transactionOptions });
  const early = prisma.$extends({
    result: { order: { twice: { needs: { n: true }, compute: ({ n }: any) => n * 2 } } },
  });
  const orm: Orm = {
    adapter: () => prismaAdapter(prisma, options),
    transaction: (work, isSerializable) =>
      prisma.$transaction(work, isSerializable && { isolationLevel: 'Serializable' }),
    derived: [(work) => early.$transaction(work), (work) => early.$extends({}).$transaction(work)],
    savepoint: (tx, work) => tx.$transaction(work),
    run: async (tx, sql) => tx.$queryRawUnsafe(sql),
    methods: () => [prisma.$transaction, prisma._request],
    close: () => prisma.$disconnect(),
  };
  return { ...orm, prisma, early };
}

describeWithPostgres('the adapter of Prisma', (newDatabase) => {
  adapterSuite(newDatabase, onPrisma);

  test('a handler that fails first writes once through an extension, which it keeps, and through a batch', async () => {
    const { orm, handle, errors } = await appOn(await newDatabase(), onPrisma);
    const { prisma, early } = orm;
    const results: unknown[] = [];
    await handle(async (attempt) => {
      const { twice } = await early.$transaction((tx: any) => tx.order.create({ data: { n: 2 } }));
      results.push(twice, await prisma.$transaction([prisma.order.create({ data: { n: 3 } }), prisma.order.count()]));
      if (attempt === 1) throw boom;
    });
    expect([results, errors()]).toEqual([[4, [{ n: 3 }, 2], 4, [{ n: 3 }, 2]], ['boom']]);
    expect(await prisma.$transaction([prisma.order.count()])).toEqual([2]);
  });

  test("a time-out is Prisma's own error, and leaves no event; the adapter's options are for the outbox's own", async () => {
    const { orm, outbox, place, expectPlaced } = await appOn(await newDatabase(), (url, schema) =>
      onPrisma(url, schema, { timeout: SHORT_MS, isolationLevel: 'Serializable' }),
    );
    const slow = (tx: unknown) => place(tx, 1).then(() => sleep(SHORT_MS + 100));
    expect(await rejection(orm.prisma.$transaction(slow, { timeout: 500 }))).toMatchObject({ code: 'P2028' });
    expect(await rejection(outbox.transaction(slow))).toMatchObject({ code: 'P2028' });
    await outbox.transaction(() => orm.transaction((tx) => place(tx, 2), true));
    await rejection(outbox.transaction((tx) => place(tx, 3).then(fail(boom))));
    await expectPlaced([2]);
  });
});

test("current() has the type of Prisma's transaction, with its extensions", () => {
  const program = ts.createProgram([join(__dirname, 'fixtures/prisma/types.ts')], { ...CONSUMER, skipLibCheck: true });
  expect(errorsOf(program)).toEqual([]);
});
