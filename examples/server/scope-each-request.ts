import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { DependencyContainer } from 'tsyringe';
import { registerEventAggregator } from 'tsyringe-event-aggregator';
import { runInScope } from 'tsyringe-event-aggregator/node';

/**
 * Runs the handler of each route that is added after this in a child container and a scope of its own. `provide`
 * registers the request's values there. A handler must return its reply, or a promise that lasts until it has replied.
 */
export function scopeEachRequest(
  app: FastifyInstance,
  root: DependencyContainer,
  provide: (child: DependencyContainer, request: FastifyRequest) => void,
): void {
  const open = new Set<Promise<unknown>>();

  // Around the handler, and not in onRequest and onResponse: a client may hang up while its handler still runs.
  app.addHook('onRoute', (route) => {
    const { handler } = route;
    route.handler = function (request, reply) {
      const child = root.createChildContainer();
      const serve = async (): Promise<unknown> => {
        provide(child, request);
        return await runInScope(registerEventAggregator(child), () => handler.call(this, request, reply));
      };
      const answer = serve();
      // The client does not wait for this: disposal first waits for the handlers that the request has started.
      const disposed = Promise.allSettled([answer])
        .then(() => child.dispose())
        .catch(console.error)
        .finally(() => open.delete(disposed));
      open.add(disposed);
      return answer;
    };
  });

  app.addHook('onClose', () => Promise.all(open));
}
