export { Message, type MessageOptions, type SchemaIssue, type SchemaResult, type StandardSchemaV1 } from '../index.js';
export { bridge, type Link } from './bridge.js';
export { RefusedInput, RemoteError } from '../wire/errors.js';
export type { Arrival, BridgeOptions, SendEntry } from './plan.js';
export type { Port } from './port/listen.js';
export { portTransport } from './port/transport.js';
export type { ArrivalDetails, Endpoint, Outcome, Packet, Receiver, Transport } from '../wire/transport.js';
export { validate } from './validate.js';
