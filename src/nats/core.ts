import type { Msg, NatsConnection } from '@nats-io/transport-node';
import { QueueFullError } from '../index.js';
import { checkName, checkOptions, type Rules, text } from '../internal/checks.js';
import type { Endpoint, Receiver, Transport } from '../remote/index.js';
import { MAX_BYTES } from '../wire/limits.js';
import { attributesOf, fixedHeaders, publishStructured } from './cloud-events.js';
import { checkConnected, checkConnection, denial, follow, isConnected, maxPayloadOf, watch } from './connection.js';
import { sparingly } from './reports.js';
import { Requester } from './requester.js';
import { Responder } from './responder.js';
import { commandSubject, eventSubject } from './subjects.js';
import { drain, subscribe } from './subscriptions.js';
import { Unconfirmed } from './unconfirmed.js';

/** Options of both NATS transports. */
export interface NatsOptions {
  /** Links with one service name share its events. Without one, a link gets every event. */
  service?: string;
  /** The start of every subject. The default is `bus`. */
  prefix?: string;
}

/** @internal */
export const NATS_RULES: Rules = { service: text, prefix: text };

/** How much may have been published that the server has not confirmed. In characters. */
const MAX_UNCONFIRMED = 64 * 1024 * 1024;

/** Carries messages over core NATS, at most once. The connection stays the caller's, to close after the link. */
export function natsTransport(connection: NatsConnection, options: NatsOptions = {}): Transport {
  checkConnection('natsTransport()', connection);
  checkOptions('natsTransport()', options, NATS_RULES);
  const { service, prefix = 'bus' } = options;
  if (service !== undefined) checkName('`service` of natsTransport()', service);
  checkName('`prefix` of natsTransport()', prefix);
  return {
    service,
    maxBytes: maxBytesOf(connection),
    open: (receiver) => openCore(connection, prefix, service, receiver),
  };
}

/** @internal A lower limit is checked at each send. What was stored before it was lowered must still be read. */
export function maxBytesOf(connection: NatsConnection): number {
  return Math.max(maxPayloadOf(connection), MAX_BYTES);
}

/** @internal The half of an endpoint that both transports share. */
export async function openCommands(
  connection: NatsConnection,
  prefix: string,
  receiver: Receiver,
): Promise<Omit<Endpoint, 'publish'>> {
  const fail = sparingly((error) => receiver.fail(error));
  const responder = new Responder(connection, prefix, receiver, fail);
  const requester = new Requester(connection, prefix);
  const requested = new Set<string>();
  const unwatch = watch(connection, {
    denied(subject) {
      if (responder.hasRepliedTo(subject))
        fail(denial('publish', `${subject.split('.', 1)[0]}.>`, 'the reply to a command was lost'));
      else if (subject.endsWith('.~cancel') && requested.has(subject.slice(commandSubject(prefix, '').length, -8)))
        fail(denial('publish', subject, 'a remote handler was not aborted'));
    },
    closed: (error) => receiver.setGone?.(error),
  });
  const letGo = (): void => {
    unwatch();
    responder.close();
    requester.close();
  };
  try {
    await connection.flush();
  } catch (error) {
    letGo();
    throw error;
  }
  const request: Endpoint['request'] = (packet, signal) => (requested.add(packet.name), requester.send(packet, signal));
  return {
    request,
    commandsChanged: () => responder.refresh(),
    stopReceiving: () => responder.stop(),
    async close() {
      // After the flush, by which the server has said what it denies.
      await (isConnected(connection) ? connection.flush() : Promise.resolve()).finally(letGo);
    },
  };
}

async function openCore(
  connection: NatsConnection,
  prefix: string,
  service: string | undefined,
  receiver: Receiver,
): Promise<Endpoint> {
  await follow(connection);
  const fail = sparingly((error) => receiver.fail(error));
  const subscriptions = receiver.events.map((name) => {
    const take = (message: Msg): void => {
      const attributes = attributesOf(message);
      void receiver.event(name, message.data, attributes && { attributes });
    };
    return subscribe(connection, eventSubject(prefix, name), service, take, fail);
  });
  const commands = await openCommands(connection, prefix, receiver).catch((error) => {
    for (const subscription of subscriptions) subscription.unsubscribe();
    throw error;
  });

  const header = fixedHeaders();
  const subjects = new Map<string, string>();
  let unconfirmed = new Unconfirmed(connection);
  const unwatch = watch(connection, {
    denied: (subject) =>
      [...subjects.values()].includes(subject) && fail(denial('publish', subject, 'its events are lost')),
    disconnected() {
      const { events } = unconfirmed;
      unconfirmed = new Unconfirmed(connection);
      if (!events) return;
      const text = `${events} events may be lost, since the NATS connection broke before the server had confirmed them: use JetStream for those that must arrive.`;
      receiver.fail(new Error(text));
    },
  });
  return {
    ...commands,
    publish({ name, payload }) {
      checkConnected(connection, name);
      if (unconfirmed.size > MAX_UNCONFIRMED)
        throw new QueueFullError(`64 MiB await the NATS server, so '${name}' was refused: send less.`);
      let subject = subjects.get(name);
      if (!subject) subjects.set(name, (subject = eventSubject(prefix, name)));
      publishStructured(connection, subject, payload, header);
      unconfirmed.add(payload.length);
    },
    async stopReceiving() {
      await Promise.all([commands.stopReceiving(), ...subscriptions.map((each) => drain(connection, each))]);
    },
    close: () => commands.close().finally(unwatch),
  };
}
