import { createRequire } from 'node:module';
import { DataSource } from 'typeorm';
import { afterTest, describeWithPostgres } from '../durable/databases.js';

// Not imported, so that the checkout compiles without them.
const load = createRequire(__filename);
const { AppModule, Mail, Orders } = load('./fixtures/nest/app.ts');
const { NestFactory } = load('@nestjs/core');

describeWithPostgres('NestJS', (_, server) => {
  test("a provider's durable handler gets the events of the transactions that commit", async () => {
    process.env.DATABASE_URL = server.url;
    const app = await NestFactory.createApplicationContext(AppModule, { logger: false, abortOnError: false });
    const [outbox, source] = [app.get('outbox'), app.get(DataSource)];
    afterTest(() => source.destroy());
    await expect(app.get(Orders).place(0)).rejects.toThrow(/division by zero/);
    await app.get(Orders).place(1);
    await outbox.drain();
    expect(app.get(Mail).sent).toEqual([1]);
    await app.close();
    await expect(outbox.transaction(() => {})).rejects.toThrow(/closed/);
  });
});
