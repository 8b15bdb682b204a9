import { setTimeout as delay } from 'node:timers/promises';
import { jetstreamManager } from '@nats-io/jetstream';
import type { ConnectionOptions } from '@nats-io/transport-node';
import type { HandlerFailed } from 'tsyringe-event-aggregator';
import { jetStreamTransport } from 'tsyringe-event-aggregator/nats';
import { type NatsServer, newPrefix } from './nats-server.js';
import { Note, side } from './remote.js';

/** Resolves once a condition holds that takes a request to check. */
export async function eventually(condition: () => unknown, limitMs = 40_000) {
  for (const deadline = Date.now() + limitMs; !(await condition()); await delay(10)) {
    if (Date.now() > deadline) throw new Error(`This never became true: ${condition.toString()}`);
  }
}

export const textsOf = (failures: HandlerFailed[]) => failures.map(({ error }: any) => error?.message ?? error);

export const range = (count: number, from = 0) => Array.from({ length: count }, (_, n) => from + n);

/** Services on a prefix of their own. One named `sender` sends notes, and any other receives them. */
export function deployment(server: NatsServer, prefix = newPrefix(), login: ConnectionOptions = {}) {
  async function service(name: string, options: object = {}, listening = true, user = login) {
    const connection = await server.connect(user);
    const transport = jetStreamTransport(connection, { service: name, prefix, backoffMs: 1, ...options });
    const letters = async () => {
      const all = [];
      for await (const letter of transport.deadLetters()) all.push(letter);
      return all;
    };
    const classes = name.startsWith('sender') ? { send: [Note] } : { receive: [Note] };
    return { connection, transport, letters, ...(await side(transport, classes, listening)) };
  }
  async function send(...values: unknown[]) {
    const { bus, link } = await service('sender');
    await Promise.all(values.map((value) => bus.publishAsync(new Note(value))));
    await link.close();
  }
  const stream = prefix.toUpperCase();
  return {
    prefix,
    stream,
    dead: `${stream}_DEAD`,
    deadSubjects: ['dead', 'replay', 'attempts'].map((kind) => `${prefix}.${kind}.>`),
    subject: `${prefix}.events.test.note`,
    service,
    send,
    manager: async () => jetstreamManager(await server.connect(login)),
  };
}
