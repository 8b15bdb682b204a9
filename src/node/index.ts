export { correlate, type CorrelateOptions } from './correlate.js';
export { reclaim, type ReclaimOptions } from './reclaim.js';
export { runInScope } from './run-in-scope.js';
export { type InspectorServer, serveInspector, type ServeInspectorOptions } from '../inspector/server/index.js';
export { afterCommit, unitOfWork } from '../internal/unit-of-work.js';
