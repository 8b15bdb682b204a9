import {
  ANY_CHANNEL,
  type ClassFact,
  COMPUTED_CHANNEL,
  type Endpoint,
  type HandlerFact,
  type Kind,
  type Place,
  type SendFact,
} from '../scan/facts.js';

/** The name of the entry that lists the sends and handlers whose class cannot be known. */
export const UNKNOWN = '(unknown)';

export interface Handler extends HandlerFact {
  /** The base class that it subscribes to, if not the message's own class. */
  readonly via?: string;
  /** Set where the message is sent, but never so that this handler gets it. */
  readonly unreached?: true;
}

export interface Message extends Place {
  readonly name: string;
  readonly kind: Kind | 'unknown';
  readonly type: ClassFact | undefined;
  /** Whether it is abstract, or another message extends it. */
  readonly isBase: boolean;
  readonly senders: readonly SendFact[];
  readonly handlers: readonly Handler[];
}

export type ProblemCode =
  | 'no-handler'
  | 'duplicate-handler'
  | 'duplicate-durable-name'
  | 'unused-subscriber'
  | 'never-sent'
  | 'never-heard'
  | 'never-retained'
  | 'cycle'
  | 'unknown-class'
  | 'syntax-error';

export interface Problem extends Place {
  readonly severity: 'error' | 'warning';
  readonly code: ProblemCode;
  readonly text: string;
  /** The messages that it concerns, the main one first. */
  readonly messages: readonly Message[];
  /** The senders and handlers that are at fault. */
  readonly culprits: readonly Endpoint[];
}

export interface EventMap {
  readonly messages: readonly Message[];
  readonly problems: readonly Problem[];
}

export function at({ file, line }: Place): string {
  return `${file}:${line}`;
}

/** By code point, so that the order is the same in every locale. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

export function byPlace(a: Place, b: Place): number {
  return compareText(a.file, b.file) || a.line - b.line;
}

/** Whether the channels of a send and a handler may be the same. */
export function mayMeet({ channel: sent }: Endpoint, { channel: heard }: Endpoint): boolean {
  return sent === heard || heard === ANY_CHANNEL || sent === COMPUTED_CHANNEL || heard === COMPUTED_CHANNEL;
}

export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}
