import type { FastifyError, FastifyInstance, FastifyRequest } from 'fastify';
import { PublishError, type Sender, type SendOptions } from 'tsyringe-event-aggregator';
import { GetTrail, ListOrders, PlaceOrder } from './messages.js';

/** Stands in for your authentication. The routes' schema has checked the header. */
export const userOf = (request: FastifyRequest): string => request.headers['x-user'] as string;

/** The first send of a request gives its id to the whole flow. */
const flowOf = (request: FastifyRequest): SendOptions => ({ id: request.id, metadata: { user: userOf(request) } });

const headers = {
  type: 'object',
  required: ['x-user'],
  properties: { 'x-user': { type: 'string', pattern: '^[\\w.-]{1,64}$' } },
};
const body = {
  type: 'object',
  required: ['cents'],
  properties: {
    cents: { type: 'integer', minimum: 1, maximum: 1e9 },
    reference: { type: 'string', pattern: '^[\\w.-]{1,64}$' },
  },
};

export function addRoutes(app: FastifyInstance, bus: Sender): void {
  app.post<{ Body: { cents: number; reference?: string } }>(
    '/orders',
    { schema: { headers, body } },
    async (request, reply) => {
      const { cents, reference = request.id } = request.body;
      const order = await bus.request(new PlaceOrder(userOf(request), cents, reference), flowOf(request));
      reply.code(201);
      return { order, trail: await bus.request(new GetTrail()) };
    },
  );

  app.get('/orders', { schema: { headers } }, (request) =>
    bus.request(new ListOrders(userOf(request)), flowOf(request)),
  );

  app.setErrorHandler((error, request, reply) => {
    // A handler's Conflict arrives inside a PublishError for each send that it went through.
    const cause = (error instanceof PublishError ? error.rootCause : error) as Partial<FastifyError> | undefined;
    if (cause?.statusCode && cause.statusCode < 500) return reply.code(cause.statusCode).send({ error: cause.message });
    console.error(`Request ${request.id} failed:`, error);
    return reply.code(500).send({ error: 'The request failed.' });
  });
}
