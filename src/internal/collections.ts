// Forced garbage collections. For Node alone.
export { DEFAULT_BUDGET, requestCollections } from '../features/forced-collection.js';
export { collector } from '../util/collector.js';
