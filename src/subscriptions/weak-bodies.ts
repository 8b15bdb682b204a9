import type { Bodies, Route } from './routes.js';

// `deref` costs as much as a whole publish, and keeps its target until the current job ends anyway. So in a burst the
// bodies are held strongly until the next microtask. A lone send is cheaper without that, hence the threshold.
const PIN_AFTER = 32;
const pinned: Route[] = [];
let derefs = 0;

function unpin(): void {
  for (let route; (route = pinned.pop());) route.pinnedBodies = undefined;
  derefs = 0;
}

/**
 * The bodies of a route's entries, for one `deref` in place of one each. The list is itself held weakly, so it goes in
 * the same collection as a dropped owner would, and is then made again.
 */
export function bodiesOf(route: Route): Bodies {
  let bodies = route.weakBodies?.deref();
  if (bodies === undefined) route.weakBodies = new WeakRef((bodies = route.entries.map((entry) => entry.peek())));
  route.entries[0].registry.root.weakUses++;
  if (++derefs >= PIN_AFTER) {
    if (pinned.push(route) === 1) void Promise.resolve().then(unpin);
    route.pinnedBodies = bodies;
  }
  return bodies;
}
