// The handlers that every outbox has. Each name is also that of the handler's queue. No user's name has brackets.
import { indexable } from './stores/text.js';

/** Publishes stored events when they are due: delayed ones, the times of schedules, and each `DeadLettered`. */
export const LATER = '(publishLater)';

/** Has a row for each schedule. */
export const EVERY = '(publishEvery)';

export const isBuiltIn = (name: string): boolean => name === LATER || name === EVERY;

/** The place of the one delayed event or schedule that has this class and id. */
export const slotOf = (type: string, id: string): string => indexable(`${type} ${id}`);
