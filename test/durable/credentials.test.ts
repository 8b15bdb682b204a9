import 'reflect-metadata';
import { inspect } from 'node:util';
import { Pool } from 'pg';
import { EventAggregator } from 'tsyringe-event-aggregator';
import { openOutbox, postgresStore, sqliteStore } from 'tsyringe-event-aggregator/durable';
import { drizzleAdapter } from 'tsyringe-event-aggregator/durable/drizzle';
import { knexAdapter } from 'tsyringe-event-aggregator/durable/knex';
import { kyselyAdapter } from 'tsyringe-event-aggregator/durable/kysely';
import { prismaAdapter } from 'tsyringe-event-aggregator/durable/prisma';
import { typeormAdapter } from 'tsyringe-event-aggregator/durable/typeorm';
import { jetStreamTransport, natsTransport } from 'tsyringe-event-aggregator/nats';
import { bridge, portTransport, webSocketTransport } from 'tsyringe-event-aggregator/remote';
import { rejection } from '../support/async.js';

const TEXTS = [
  'postgres://shop:hunter2@127.0.0.1/shop',
  `postgres://shop:hunter2${'x'.repeat(500)}@127.0.0.1/shop`,
  'nats://hunter2@127.0.0.1',
  'ws://127.0.0.1/?token=hunter2',
  'shop:hunter2@127.0.0.1:4222',
  'password=hunter2 host=127.0.0.1',
  '{"password":"hunter2"}',
];
const OBJECTS = [new URL(TEXTS[0]), { connectionString: TEXTS[0] }, { user: 'shop', password: 'hunter2' }, [TEXTS[0]]];

const mistakes: Record<string, (value: any) => unknown> = {
  postgresStore,
  sqliteStore,
  drizzleAdapter,
  knexAdapter,
  kyselyAdapter,
  prismaAdapter,
  typeormAdapter,
  natsTransport,
  portTransport,
  webSocketTransport,
  jetStreamTransport: (value) => jetStreamTransport(value, { service: 'shop' }),
  'natsTransport, as the prefix': (value) => natsTransport({ publish() {}, status() {} } as any, { prefix: value }),
  'postgresStore, as options': (value) => postgresStore(new Pool(), value),
  'postgresStore, as the adapter': (value) => postgresStore(new Pool(), { adapter: value }),
  'openOutbox, as the bus': (value) => openOutbox(value, value),
  'openOutbox, as the store': (value) => openOutbox(new EventAggregator(), value),
  'openOutbox, as options': (value) => openOutbox(new EventAggregator(), postgresStore(new Pool()), value),
  bridge: (value) => bridge(new EventAggregator(), value, {}),
};

test.each(Object.keys(mistakes))('%s refuses connection settings without repeating their credentials', async (name) => {
  for (const value of [...TEXTS, ...OBJECTS]) {
    const error = await rejection((async () => mistakes[name](value))());
    expect(error).toBeInstanceOf(TypeError);
    expect(inspect(error)).not.toContain('hunter2');
  }
});
