import type { NatsConnection } from '@nats-io/transport-node';
import { sleep } from '../../async/deadline.js';
import type { Endpoint, Receiver } from '../../remote/index.js';
import { explained, follow, isConnected } from '../connection.js';
import { openCommands } from '../core.js';
import { asWord, eventSubject } from '../subjects.js';
import { Attempts, type Policy } from './attempts.js';
import { auditStreams } from './audit.js';
import { Checkpoints } from './checkpoints.js';
import { type ConsumerOptions, DurableConsumer } from './durable-consumer.js';
import { Code, hasCode, isPassing, ServerOutages } from './errors.js';
import { Publisher } from './publisher.js';
import { type Handle, Puller } from './puller.js';
import { startReviews } from './reviews.js';
import type { ServiceStreams } from './streams.js';

/** How long a link that opens waits for a cluster to elect its leaders. */
const ELECTION_MS = 30_000;

export interface Receiving extends Policy {
  readonly start: ConsumerOptions['start'];
  readonly concurrency: number;
}

export async function openEndpoint(
  streams: ServiceStreams,
  receiver: Receiver,
  receiving: Receiving,
): Promise<Endpoint> {
  const { connection } = streams;
  await follow(connection);
  const fail = (error: unknown): void => receiver.fail(error);
  const outages = new ServerOutages(connection, fail);
  const attempts = new Attempts(streams, receiver, receiving, outages);
  const checkpoints = new Checkpoints(streams, fail);
  const sources = sourcesOf(streams, receiver.events, receiving, checkpoints, attempts);
  const consumers = sources.map(({ options }) => new DurableConsumer(streams, options, fail));

  const { risks, events } = await throughElections(connection, async () => {
    const infos = await streams.ensureBoth();
    const found = await auditStreams(streams, receiver, infos);
    if (consumers.length) await checkpoints.ensure(infos.events);
    await Promise.all(consumers.map((consumer) => consumer.ensure(infos)));
    return { risks: found, events: infos.events };
  });
  risks.forEach(fail);

  const commands = await openCommands(connection, streams.options.prefix, receiver);
  const publisher = new Publisher(streams);
  const pullers = sources.map(
    ({ handle }, at) => new Puller(streams, consumers[at], receiving.concurrency, handle, outages, fail),
  );
  const reviewed = consumers.filter(({ options }) => options.checkpoints);
  const endReviews = startReviews(streams, reviewed, events.config.max_age);
  return {
    ...commands,
    publish: (packet) => publisher.publish(packet),
    async stopReceiving() {
      attempts.isStopped = true;
      await Promise.all([commands.stopReceiving(), ...pullers.map((puller) => puller.stop())]).finally(endReviews);
    },
    close() {
      for (const puller of pullers) puller.close();
      return commands.close();
    },
  };
}

/** A consumer for each class, since one with several subjects needs server 2.10, and one for the replays. */
function sourcesOf(
  streams: ServiceStreams,
  names: readonly string[],
  { start, concurrency }: Receiving,
  checkpoints: Checkpoints,
  attempts: Attempts,
): { options: ConsumerOptions; handle: Handle }[] {
  if (!names.length) return [];
  const { prefix, service, stream } = streams.options;
  const isOrdered = concurrency === 1;
  // An operator's consumer may read more than ours. The rest belongs to other consumers.
  const handleIf =
    (nameOf: (subject: string) => string | false): Handle =>
    (message) => {
      const name = nameOf(message.subject);
      return name ? attempts.take(name, message) : new Promise((resolve) => resolve(message.ack()));
    };
  const replays = streams.subject('replay', '');
  return [
    ...names.map((name) => {
      const subject = eventSubject(prefix, name);
      return {
        options: { stream, durable: `${asWord(service)}~~${asWord(name)}`, subject, start, isOrdered, checkpoints },
        handle: handleIf((given) => given === subject && name),
      };
    }),
    {
      options: { stream: streams.dead, durable: asWord(service), subject: `${replays}>`, start: 'all', isOrdered },
      handle: handleIf((given) => given.startsWith(replays) && streams.nameIn('replay', given)),
    },
  ];
}

async function throughElections<T>(connection: NatsConnection, work: () => Promise<T>): Promise<T> {
  for (const deadline = Date.now() + ELECTION_MS; ; await sleep(250)) {
    try {
      return await work();
    } catch (error) {
      const mayElect = connection.info?.cluster && connection.info.jetstream && isConnected(connection);
      // A cluster that has just formed has a leader before that has heard from all its peers.
      const mayPass = isPassing(error) || hasCode((error as Error).cause, Code.noPeers);
      if (!mayElect || !mayPass || Date.now() > deadline) throw explained(error as Error);
    }
  }
}
