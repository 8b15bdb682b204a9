export { type NatsOptions, natsTransport } from './core.js';
export { jetStreamTransport } from './jetstream/transport.js';
export type { DeadLetter, JetStreamOptions, JetStreamTransport } from './jetstream/types.js';
