export { type TestOutbox, testOutbox, type TestOutboxOptions } from '../durable/testing/index.js';
export { assertCollected } from './assert-collected.js';
export { record, type RecordedSend, type Recording } from './record.js';
export { type Scenario, transportConformance, type TransportPair } from './transport-conformance.js';
