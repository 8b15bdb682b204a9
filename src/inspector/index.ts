export type { Backlog, DeadLetter } from './model.js';
export { mountInspector } from './mount-inspector.js';
export type { InspectedOutbox, InspectorOptions } from './options.js';
export { trace, type TraceOptions } from './trace.js';
