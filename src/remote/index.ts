export { bridge, type Link } from './bridge.js';
export { RefusedInput, RemoteError } from './errors.js';
export { Message, type MessageOptions } from './message.js';
export type { Arrival, BridgeOptions, SendEntry } from './plan.js';
export type { Port } from './port/listen.js';
export { portTransport } from './port/transport.js';
export type { SchemaIssue, SchemaResult, StandardSchemaV1 } from './schema.js';
export type { ArrivalDetails, Endpoint, Outcome, Packet, Receiver, Transport } from './transport.js';
export { validate } from './validate.js';
