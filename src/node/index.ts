export { correlate, type CorrelateOptions } from './correlate.js';
export { runInScope } from './run-in-scope.js';
export { afterCommit, unitOfWork } from './unit-of-work.js';
export { type InspectorServer, serveInspector, type ServeInspectorOptions } from './serve-inspector.js';
