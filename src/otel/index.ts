export { observeOutbox } from './observe-outbox.js';
export { openTelemetry } from './open-telemetry.js';
