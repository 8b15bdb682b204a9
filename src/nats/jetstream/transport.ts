import type { NatsConnection } from '@nats-io/transport-node';
import {
  checkName,
  checkOptions,
  MAX_DELAY_MS,
  refuse,
  type Rule,
  type Rules,
  wholeNumber,
} from '../../internal/checks.js';
import { checkConnection } from '../connection.js';
import { maxBytesOf, NATS_RULES } from '../core.js';
import { deadLetters, replayDeadLetters } from './dead-letters.js';
import { openEndpoint, type Receiving } from './endpoint.js';
import { ServiceStreams } from './streams.js';
import type { JetStreamOptions, JetStreamTransport } from './types.js';

const WEEK_MS = 7 * 24 * 60 * 60 * 1000;

const word: Rule = [
  (value) => typeof value === 'string' && /^[\w-]+$/.test(value),
  'a word of letters, digits, "-" and "_"',
];
const oneOf = (...words: string[]): Rule => [(value) => words.includes(value as string), `'${words.join("' or '")}'`];
// The server takes no less than 100 ms, and no more than 64 bits of nanoseconds.
const [isAge, age] = wholeNumber(100, 9e12);
const [isWait, wait] = wholeNumber(0, MAX_DELAY_MS);
const [isChoice, choices] = oneOf('wait', 'skip', 'dead-letter');
const RULES: Rules = {
  ...NATS_RULES,
  stream: word,
  domain: word,
  replicas: wholeNumber(1, 5),
  maxAgeMs: [(value) => value === Infinity || isAge(value), `${age}, or Infinity`],
  from: oneOf('now', 'start'),
  maxAttempts: wholeNumber(1, 1_000_000),
  backoffMs: wholeNumber(0, MAX_DELAY_MS),
  concurrency: wholeNumber(1, 10_000),
  unheard: [(value) => isWait(value) || isChoice(value), `${wait}, or ${choices}`],
};

/**
 * Carries events through JetStream, at least once, and commands over core NATS. It needs the package `@nats-io/jetstream`.
 * The connection stays the caller's, to close after the link.
 */
export function jetStreamTransport(connection: NatsConnection, options: JetStreamOptions): JetStreamTransport {
  checkConnection('jetStreamTransport()', connection);
  if (!options) refuse('jetStreamTransport()', options, 'options with a `service`');
  checkOptions('jetStreamTransport()', options, RULES);
  const { service, prefix = 'bus', maxAgeMs = WEEK_MS, domain, replicas } = options;
  checkName('`service` of jetStreamTransport()', service);
  checkName('`prefix` of jetStreamTransport()', prefix);
  const { stream = prefix.toUpperCase().replaceAll('.', '_') } = options;
  const { from = 'now', maxAttempts = 5, backoffMs = 1000, concurrency = 64, unheard = 60_000 } = options;

  const start = from === 'now' ? 'new' : 'all';
  const receiving: Receiving = { start, concurrency, maxAttempts, backoffMs, unheard };
  const openStreams = (): Promise<ServiceStreams> =>
    ServiceStreams.open(connection, { prefix, service, stream, maxAgeMs, domain, replicas });
  return {
    service,
    durable: true,
    maxBytes: maxBytesOf(connection),
    open: async (receiver) => openEndpoint(await openStreams(), receiver, receiving),
    async *deadLetters() {
      yield* deadLetters(await openStreams());
    },
    replayDeadLetters: async () => replayDeadLetters(await openStreams()),
  };
}
