import type { MessageClass, MessageContext } from '../index.js';
import { declarationOf } from '../internal/messages.js';
import { chainOf } from '../internal/values.js';
import { entrances } from './entrances.js';
import type { Plan, Sending } from './plan.js';

type Filter = (event: object, context: MessageContext) => boolean;

/** Whether a message arrived over this link. */
export function cameIn({ owner }: Plan, message: object): boolean {
  return entrances.get(message)?.link === owner;
}

/** Where a class and its base are both listed, or have the name of one that is, the nearer one sends. */
function isNearest({ catalog, send }: Plan, type: MessageClass, event: object): boolean {
  const prototype = Object.getPrototypeOf(event) as object;
  if (prototype === type.prototype) return true;
  const isSent = ({ constructor }: object): boolean => {
    const name = declarationOf(constructor)?.name;
    return name !== undefined && send.has(catalog.named(name)!);
  };
  return chainOf(prototype).find(isSent) === type.prototype;
}

/** Which events of a class cross, for one entry of `send`. */
export function filterOf(plan: Plan, type: MessageClass, { filter }: Sending): Filter {
  // A channel is often one user's, so only a filter may give its events to a stranger.
  return (event, context) =>
    !cameIn(plan, event) &&
    isNearest(plan, type, event) &&
    (filter ? filter(event, context) : plan.trusted || context.channel === undefined);
}

/** The second repeats the first's verdict on a send, so that an entry's filter is asked once, whatever it depends on. */
export function askedOnce(filter: Filter): [crosses: Filter, hasCrossed: Filter] {
  const verdicts = new WeakMap<object, Pick<MessageContext, 'id' | 'channel' | 'metadata'> & { verdict: boolean }>();
  const crosses: Filter = (event, context) => {
    const { id, channel, metadata } = context;
    // An event whose filter throws is not sent, so it must stay local.
    const entry = { id, channel, metadata, verdict: false };
    verdicts.set(event, entry);
    return (entry.verdict = filter(event, context));
  };
  const hasCrossed: Filter = (event, context) => {
    const last = verdicts.get(event);
    const isThisSend =
      last?.metadata === context.metadata && last.id === context.id && last.channel === context.channel;
    return isThisSend ? last.verdict : crosses(event, context);
  };
  return [crosses, hasCrossed];
}
