import { type EventAggregator, Notice } from '../index.js';
import { listSubscriptions } from '../internal/handlers.js';
import { ensure } from '../internal/values.js';
import { cut, NAME_LENGTH } from './describe.js';
import type { Figures, HandlerFigures } from './figures.js';
import type { SubscriptionGroup, Subscriptions } from './model.js';

const CHANNELS = 4;

function groupOf(figures: Figures, now: number): SubscriptionGroup {
  const { message, handler, kind, calls, failed, ended, totalMs, longestMs, runningSince = now } = figures;
  const times = { meanMs: ended > 0 ? totalMs / ended : undefined, longestMs, runningMs: now - runningSince };
  const use = { calls, failed, running: calls - ended, ...times };
  return { message, handler, kind, channels: [], count: 0, weak: 0, use };
}

/** Each handler that is subscribed or has been called, with its figures. */
export function readSubscriptions(bus: EventAggregator, figures: HandlerFigures): Subscriptions {
  const now = performance.now();
  const groups = new Map<Figures, SubscriptionGroup>();
  for (const each of figures.all()) if (each.calls > 0) groups.set(each, groupOf(each, now));
  for (const { ref, channel, weak } of listSubscriptions(bus)) {
    const own = figures.of(ref).figures;
    const group = ensure(groups, own, () => groupOf(own, now));
    group.count++;
    if (weak) group.weak++;
    if (ref.standsIn) group.isDurable = true;
    // No middleware sees the calls of a notice's handler, nor those of a relay, which looks like an idle durable handler.
    const isNotice = ref.type === Notice || ref.type.prototype instanceof Notice;
    if (isNotice || (ref.standsIn && own.calls === 0)) group.use = undefined;
    if (channel === null || group.channels.length > CHANNELS) continue;
    const name = cut(String(channel), NAME_LENGTH);
    if (!group.channels.includes(name)) group.channels.push(group.channels.length < CHANNELS ? name : '…');
  }
  const { queued, held } = bus.inspect();
  return { groups: [...groups.values()], forgotten: figures.forgotten, queued, held };
}
