import { heard, logger, Ping, rootOf, scopeOf } from '../support/bus.js';

test('the signal of middleware takes it out also after its scope has ended', async () => {
  const root = rootOf();
  const { container, bus } = scopeOf(root.container);
  const [{ log }, pings, controller] = [logger(), heard(root.bus, Ping), new AbortController()];
  const middleware = bus.use(
    { deliver: ({ message }, next) => (log.push(message), next()) },
    { signal: controller.signal },
  );
  await container.dispose();
  bus.publish(new Ping(1));
  controller.abort();
  bus.publish(new Ping(2));
  expect([log, pings.length, middleware.active]).toEqual([[new Ping(1)], 2, false]);
});
