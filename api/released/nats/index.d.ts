export { type NatsOptions, natsTransport } from './core.js';
export type { DeadLetter } from './dead-letters.js';
export { type JetStreamOptions, type JetStreamTransport, jetStreamTransport } from './jetstream.js';
