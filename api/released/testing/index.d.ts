export { assertCollected } from './assert-collected.js';
export { record, type Recording } from './record.js';
export { type Scenario, transportConformance, type TransportPair } from './transport-conformance.js';
