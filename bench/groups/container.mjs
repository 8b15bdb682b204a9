// What the bus adds to tsyringe, and what a large application waits for at start-up.
import { BATCH, generateApp, sink, verify } from '../lib/app.mjs';
import { prepare, rowsOf } from '../lib/contenders.mjs';
import { decorateMethod, loadProduct, loadTsyringe } from '../lib/product.mjs';
import { measureBatches, medianOf, now, timeTasks } from '../lib/sampling.mjs';

/** The number of scopes that one sample opens. */
const SCOPES = 100;

/** Classes with no handlers. The `value` of an instance is 1 if it was built in full. */
function defineServices({ injectable, singleton }) {
  class Clock {
    value = 1;
  }
  class Settings {
    value = 1;
  }
  class Repository {
    value = 1;
  }
  class Service {
    constructor(clock, settings, repository) {
      this.value = clock.value * settings.value * repository.value;
    }
  }
  Reflect.defineMetadata('design:paramtypes', [Clock, Settings, Repository], Service);
  singleton()(Settings);
  for (const Class of [Clock, Repository, Service]) injectable()(Class);
  return { singleton: Settings, transient: Clock, graph: Service };
}

export default [
  {
    id: 'resolve',
    title: '`container.resolve` of a class with no handlers',
    unit: 'ns a resolve',
    mean: true,
    rows: { alone: 'tsyringe alone', bus: 'with **this bus**' },
    columns: { singleton: 'singleton', transient: 'transient', graph: 'transient with 3 dependencies' },
    targets: [{ row: 'bus', against: 'alone', atMost: 1.15 }],
    async measure(row, column, budget) {
      if (row === 'bus') {
        const { library, app } = await prepare('listed', '5x20');
        library.start(app);
      }
      const tsyringe = loadTsyringe();
      const { container } = tsyringe;
      const Class = defineServices(tsyringe)[column];
      const resolve = () => {
        for (let n = 0; n < BATCH; n++) sink.sum += (sink.last = container.resolve(Class)).value;
      };
      return measureBatches(() => timeTasks(resolve), BATCH, budget);
    },
  },
  {
    id: 'open-scope',
    title: 'Opening a scope, publishing to a root handler and disposing, beside 300 scoped classes',
    unit: 'ns a scope',
    rows: { one: 'one listed', listed: '300 listed' },
    // tsyringe copies every scoped registration into a child container, whether a bus lists it or not.
    columns: { bus: 'the bus alone', container: 'with its child container' },
    targets: ['bus', 'container'].map((column) => ({ row: 'listed', column, against: 'one', atMost: 1.5 })),
    async measure(row, column, budget) {
      const { container, Lifecycle, registerEventAggregator, scoped, Subscribe } = loadProduct();
      const { subscribers } = generateApp('15x20');
      for (const { type, Class, key } of subscribers) {
        decorateMethod(Class, key, Subscribe(type));
        scoped(Lifecycle.ContainerScoped)(Class);
      }
      const listed = subscribers.slice(0, row === 'listed' ? undefined : 1).map(({ Class }) => Class);
      // A child, as an application's root often is.
      const parent = container.createChildContainer();
      const root = registerEventAggregator(parent, { subscribers: listed });
      class Opened {}
      root.subscribe(Opened, () => void sink.sum++);
      const open = {
        bus: (child) => registerEventAggregator(child),
        container: () => registerEventAggregator(parent.createChildContainer()),
      }[column];
      const sample = async () => {
        const children = Array.from({ length: SCOPES }, () => column === 'bus' && parent.createChildContainer());
        const elapsed = await timeTasks(() => {
          for (const child of children) {
            const scope = open(child);
            scope.publish(new Opened());
            scope.dispose();
          }
        });
        verify(SCOPES);
        return elapsed / SCOPES;
      };
      return { value: await medianOf(sample, budget), checksum: SCOPES };
    },
  },
  {
    id: 'start-up',
    title: 'Start-up with 1,000 subscriber classes, until each has heard a message',
    unit: 'ms',
    rows: rowsOf('nest', 'mediatr', 'listed'),
    columns: { '50x20': '50×20' },
    // An application starts once, with cold code, so each process gives one sample.
    async measure(contender, shape) {
      const { library, app } = await prepare(contender, shape);
      const start = now();
      const send = app.connect(await library.start(app));
      for (let n = 0; n < app.types.length; n++) await send(n);
      const value = (now() - start) / 1e6;
      const checksum = app.checksum(app.types.length);
      verify(checksum);
      return { value, checksum };
    },
  },
];
