import 'reflect-metadata';
import { randomUUID } from 'node:crypto';
import Fastify from 'fastify';
import { container } from 'tsyringe';
import { registerEventAggregator } from 'tsyringe-event-aggregator';
import { correlate } from 'tsyringe-event-aggregator/node';
import { SpendingLimit, Trail, USER } from './per-request.js';
import { addRoutes, userOf } from './routes.js';
import { scopeEachRequest } from './scope-each-request.js';
import { Billing, Mail, Orders } from './services.js';

/** How long a stop waits for a client that is slow to send its request. */
const GRACE_MS = 5000;

/** Starts on loopback. `stop` takes no more requests, finishes the work in hand, and disposes the container. */
export async function startServer(port: number): Promise<{ url: string; stop(): Promise<void> }> {
  const bus = registerEventAggregator(container, {
    subscribers: [Orders, Mail, Billing, SpendingLimit, Trail],
    eager: true,
    // How long a request's handlers, such as its mail, may go on after the reply.
    disposeTimeoutMs: 30_000,
  });
  bus.use(correlate({ inherit: ['user'] }));

  const app = Fastify({ genReqId: () => randomUUID() });
  app.addHook('onSend', (request, reply, _payload, done) => {
    reply.header('x-request-id', request.id);
    // A connection that is kept alive after its last reply would hold up the stop.
    if (!app.server.listening) reply.header('connection', 'close');
    done();
  });
  scopeEachRequest(app, container, (child, request) => child.register(USER, { useValue: userOf(request) }));
  addRoutes(app, bus);

  async function stop(): Promise<void> {
    setTimeout(() => app.server.closeAllConnections(), GRACE_MS).unref();
    try {
      await app.close();
      await bus.drain({ timeoutMs: 10_000 });
    } finally {
      await container.dispose();
    }
  }

  return { url: await app.listen({ host: '127.0.0.1', port }), stop };
}
