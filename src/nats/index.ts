export { type NatsOptions, natsTransport } from './core.js';
export { jetStreamTransport } from './jetstream.js';
export type { DeadLetter, JetStreamOptions, JetStreamTransport } from './types.js';
