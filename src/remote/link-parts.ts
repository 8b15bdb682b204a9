import type { EventAggregator } from '../index.js';
import type { Transport } from '../wire/transport.js';
import type { LinkedBus } from './linked-bus.js';
import type { Plan } from './plan.js';

/** What the halves of one link have in common. */
export interface LinkParts {
  readonly bus: EventAggregator;
  readonly plan: Plan;
  readonly transport: Transport;
  readonly linked: LinkedBus;
  /** Its place among the links that its bus has had, from 1. */
  readonly linkNumber: number;
}
