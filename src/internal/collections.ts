// Forced garbage collections. For Node alone.
import v8 from 'node:v8';
import vm from 'node:vm';
import { collector } from '../util/collector.js';

export { DEFAULT_BUDGET, requestCollections } from '../features/forced-collection.js';

/** What forces a full collection, if the runtime gives that. */
export function nodeCollector(): (() => void) | undefined {
  return collector(v8, vm);
}
