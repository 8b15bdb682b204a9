// Each library, used as its documentation says. `load(verb)` imports it, only in the process that measures it, and gives:
//   start(app)     subscribes the app's subscribers, and gives for each message class the function that sends it
//   Base, method   what the library asks of message classes and of handler classes, if anything
//   churn(type, handler)   subscribes and unsubscribes once, where the library can
import { generateApp } from './app.mjs';
import { decorateMethod, loadProduct } from './product.mjs';

const emitter = (create) => async (verb) => {
  const events = await create();
  return {
    start({ subscribers }) {
      for (const { type, handler } of subscribers) events.on(type.name, handler);
      return ({ name }) =>
        verb === 'publishAsync'
          ? (message) => events.emitSerial(name, message)
          : (message) => events.emit(name, message);
    },
    churn({ name }, handler) {
      events.on(name, handler);
      events.off(name, handler);
    },
  };
};

async function rxjs() {
  const { Subject } = await import('rxjs');
  const subjects = new Map();
  return {
    start({ types, subscribers }) {
      for (const type of types) subjects.set(type, new Subject());
      for (const { type, handler } of subscribers) subjects.get(type).subscribe(handler);
      return (type) => {
        const subject = subjects.get(type);
        return (message) => subject.next(message);
      };
    },
    churn: (type, handler) => subjects.get(type).subscribe(handler).unsubscribe(),
  };
}

async function nest(verb) {
  const { Module } = await import('@nestjs/common');
  const { NestFactory } = await import('@nestjs/core');
  const { Command, CommandBus, CommandHandler, CqrsModule, EventBus, EventsHandler } = await import('@nestjs/cqrs');
  const commands = verb === 'request';
  return {
    Base: commands ? Command : undefined,
    method: commands ? 'execute' : 'handle',
    async start({ subscribers }) {
      for (const { type, Class } of subscribers) (commands ? CommandHandler : EventsHandler)(type)(Class);
      class AppModule {}
      Module({ imports: [CqrsModule.forRoot()], providers: subscribers.map(({ Class }) => Class) })(AppModule);
      const application = await NestFactory.createApplicationContext(AppModule, { logger: ['error'] });
      const bus = application.get(commands ? CommandBus : EventBus);
      return () => (commands ? (message) => bus.execute(message) : (message) => bus.publish(message));
    },
  };
}

async function mediatr(verb) {
  const { Mediator, NotificationData, RequestData, notificationHandler, requestHandler } = await import('mediatr-ts');
  const commands = verb === 'request';
  return {
    Base: commands ? RequestData : NotificationData,
    method: 'handle',
    start({ subscribers }) {
      for (const { type, Class } of subscribers) (commands ? requestHandler : notificationHandler)(type)(Class);
      const mediator = new Mediator();
      return () => (commands ? (message) => mediator.send(message) : (message) => mediator.publish(message));
    },
  };
}

/** This package. `subscribe` is one of its ways to subscribe. */
const product = (subscribe) => (verb) => {
  const api = loadProduct();
  const commands = verb === 'request';
  const decorated = new Set();
  function decorate({ type, Class, key }) {
    if (decorated.has(Class)) return;
    decorated.add(Class);
    decorateMethod(Class, key, (commands ? api.Handle : api.Subscribe)(type));
  }
  let started;
  return {
    Base: commands ? api.Command : undefined,
    start({ subscribers }) {
      const bus = (started = api.registerEventAggregator(api.container));
      subscribe(subscribers, { ...api, bus, commands, decorate });
      return () =>
        ({
          publish: (message) => bus.publish(message),
          publishAsync: (message) => bus.publishAsync(message),
          request: (message) => bus.request(message),
        })[verb];
    },
    churn: (type, handler) => started.subscribe(type, handler).unsubscribe(),
  };
};

const functions = product((subscribers, { bus, commands }) => {
  for (const { type, handler } of subscribers) bus[commands ? 'handle' : 'subscribe'](type, handler);
});

const listed = product((subscribers, { container, singleton, registerEventAggregator, decorate }) => {
  for (const subscriber of subscribers) {
    decorate(subscriber);
    singleton()(subscriber.Class);
  }
  registerEventAggregator(container, { subscribers: subscribers.map(({ Class }) => Class) });
});

function registerOwners(subscribers, { bus, decorate }) {
  for (const subscriber of subscribers) {
    decorate(subscriber);
    bus.register(subscriber.owner);
  }
}

const weak = product(registerOwners);

const owned = product((subscribers, { bus }) => {
  for (const { type, handler, owner } of subscribers) bus.subscribe(type, handler, { owner });
});

const contenders = {
  node: {
    label: '`node:events`',
    load: emitter(async () => new (await import('node:events')).EventEmitter().setMaxListeners(0)),
  },
  eventemitter3: { label: 'eventemitter3', load: emitter(async () => new (await import('eventemitter3')).default()) },
  tseep: { label: 'tseep', load: emitter(async () => new (await import('tseep')).EventEmitter()) },
  emittery: { label: 'emittery', load: emitter(async () => new (await import('emittery')).default()) },
  rxjs: { label: 'RxJS `Subject`', load: rxjs },
  nest: { label: '@nestjs/cqrs', load: nest },
  mediatr: { label: 'mediatr-ts', load: mediatr },
  functions: { label: '**this bus**, functions', load: functions },
  listed: { label: '**this bus**, listed classes', load: listed },
  weak: { label: '**this bus**, weak owners', load: weak },
  owned: { label: '**this bus**, functions with a weak owner', load: owned },
};

/** The rows of a table: each contender's label by its id. */
export const rowsOf = (...ids) => Object.fromEntries(ids.map((id) => [id, contenders[id].label]));

// Keeps weakly held owners alive, as an application would.
const liveApps = [];

/** Loads a contender and generates its app. Nothing is subscribed until `library.start(app)`. */
export async function prepare(id, shape, { verb = 'publish', isAsync = false } = {}) {
  const library = await contenders[id].load(verb);
  const app = generateApp(shape, { isAsync, replies: verb === 'request', Base: library.Base, method: library.method });
  liveApps.push(app);
  return { library, app };
}
