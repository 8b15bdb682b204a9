import type { Options } from '../decorators/declaration.js';
import type { Step } from '../delivery/call.js';
import type { Entry } from '../subscriptions/entry.js';

/**
 * Wraps the handler of one subscription, or gives `next` itself if its option is not in use. `entries` has one entry for
 * each class of the subscription.
 */
export type Wrapper = (next: Step, options: Options, entries: readonly Entry[]) => Step;
