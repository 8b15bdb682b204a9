export { correlate, type CorrelateOptions } from './correlate.js';
export { reclaim, type ReclaimOptions } from './reclaim.js';
export { runInScope } from './run-in-scope.js';
export { type InspectorServer, serveInspector, type ServeInspectorOptions } from './serve-inspector.js';
export { afterCommit, unitOfWork } from './unit-of-work.js';
