// The bus against itself: what a publish costs once it uses a feature, beside a plain one to the same functions.
import { BATCH, generateApp, sink } from '../lib/app.mjs';
import { loadProduct } from '../lib/product.mjs';
import { measureBatches, timeTasks } from '../lib/sampling.mjs';
import { shapes } from './sending.mjs';

class Trigger {
  constructor(n) {
    this.n = n;
  }
}

const burstOf = (send) => () => {
  for (let n = 0; n < BATCH; n++) send(n);
};

const table = ({ ways, ...rest }) => ({
  ...rest,
  unit: 'ns a send',
  mean: true,
  rows: Object.fromEntries(Object.entries(ways).map(([row, { label }]) => [row, label])),
  columns: shapes,
  targets: Object.entries(ways)
    .filter(([, { atMost }]) => atMost)
    .map(([row, { atMost }]) => ({ row, against: 'plain', atMost })),
  measure(row, shape, budget) {
    const { listen, middleware, publisher = (bus) => (message) => bus.publish(message), burst = burstOf } = ways[row];
    const { container, registerEventAggregator } = loadProduct();
    const bus = registerEventAggregator(container);
    const app = generateApp(shape);
    for (const { type, handler } of app.subscribers) bus.subscribe(type, handler, listen);
    if (middleware) bus.use(middleware);
    const send = app.connect(() => publisher(bus));
    const run = burst(send, bus);
    return measureBatches(() => timeTasks(run), app.checksum(), budget);
  },
});

export default [
  table({
    id: 'features/publish',
    title: '`publish` with a feature, bursts of 1,000',
    ways: {
      plain: { label: 'a plain `publish`' },
      nested: {
        label: 'from inside a handler',
        atMost: 1.5,
        burst(send, bus) {
          bus.subscribe(Trigger, burstOf(send));
          return () => bus.publish(new Trigger());
        },
      },
      channel: {
        label: 'on a channel',
        atMost: 2,
        listen: { channel: 'orders' },
        publisher: (bus) => (message) => bus.publish(message, { channel: 'orders' }),
      },
      id: {
        label: 'with an `id`',
        atMost: 2,
        publisher: (bus) => (message) => bus.publish(message, { id: 'order-1' }),
      },
      middleware: {
        label: 'through one pass-through middleware',
        atMost: 4,
        middleware: { send: (_, next) => next(), deliver: (_, next) => next() },
      },
    },
  }),
  // Above, one handler's call is shared by 1,000 nested sends. Here each has its own, so nothing that nesting costs is spread.
  table({
    id: 'features/pair',
    title: 'Two publishes, bursts of 1,000',
    ways: {
      plain: {
        label: 'one after the other',
        burst(send, bus) {
          bus.subscribe(Trigger, () => {});
          return burstOf((n) => {
            bus.publish((sink.last = new Trigger(n)));
            send(n);
          });
        },
      },
      nested: {
        label: "the second from the first one's handler",
        atMost: 1.5,
        burst(send, bus) {
          bus.subscribe(Trigger, ({ n }) => send(n));
          return burstOf((n) => bus.publish((sink.last = new Trigger(n))));
        },
      },
    },
  }),
];
