import 'reflect-metadata';
import { randomUUID } from 'node:crypto';
import Fastify from 'fastify';
import { Pool } from 'pg';
import { container } from 'tsyringe';
import { registerEventAggregator } from 'tsyringe-event-aggregator';
import { openOutbox, postgresStore } from 'tsyringe-event-aggregator/durable';
import { drizzleAdapter } from 'tsyringe-event-aggregator/durable/drizzle';
import { correlate } from 'tsyringe-event-aggregator/node';
import { DATABASE, openDatabase, OUTBOX } from './database.js';
import { addMonitoring } from './monitoring.js';
import { Payments } from './payments.js';
import { SpendingLimit, Trail, USER } from './per-request.js';
import { Reports, scheduleReports } from './reports.js';
import { addRoutes, userOf } from './routes.js';
import { scopeEachRequest } from './scope-each-request.js';
import { Billing, Mail, Orders } from './services.js';

/** How long a stop waits for a client that is slow to send its request. */
const GRACE_MS = 5000;

/** Starts on loopback. `stop` takes no more requests, and finishes the work in hand. Unsent mail waits for the next start. */
export async function startServer(databaseUrl: string, port: number): Promise<{ url: string; stop(): Promise<void> }> {
  const bus = registerEventAggregator(container, {
    subscribers: [Orders, Mail, Billing, Payments, Reports, SpendingLimit, Trail],
  });
  bus.use(correlate({ inherit: ['user'] }));

  const pool = new Pool({ connectionString: databaseUrl });
  const db = await openDatabase(pool);
  container.register(DATABASE, { useValue: db });
  const store = postgresStore(pool, { adapter: drizzleAdapter(db) });
  const outbox = await openOutbox(bus, store, { requireTransaction: true });
  container.register(OUTBOX, { useValue: outbox });

  const app = Fastify({ genReqId: () => randomUUID() });
  app.addHook('onSend', (request, reply, _payload, done) => {
    reply.header('x-request-id', request.id);
    // A connection that is kept alive after its last reply would hold up the stop.
    if (!app.server.listening) reply.header('connection', 'close');
    done();
  });
  addMonitoring(app, outbox);
  scopeEachRequest(app, container, (child, request) => child.register(USER, { useValue: userOf(request) }));
  addRoutes(app, bus);

  async function stop(): Promise<void> {
    setTimeout(() => app.server.closeAllConnections(), GRACE_MS).unref();
    try {
      await app.close();
      await bus.drain({ timeoutMs: 10_000 }).catch(console.error);
      await outbox.close({ timeoutMs: 10_000 });
    } finally {
      await container.dispose();
      await pool.end();
    }
  }

  try {
    await scheduleReports(outbox);
    return { url: await app.listen({ host: '127.0.0.1', port }), stop };
  } catch (error) {
    // An open outbox would keep the process alive.
    await stop();
    throw error;
  }
}
