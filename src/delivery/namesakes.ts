import { declarationOf } from '../messages/message.js';
import type { MessageType } from '../messages/message-type.js';
import type { Scope } from '../scopes/scope.js';
import type { Route } from '../subscriptions/route.js';

const warned = new Set<string>();
/** The stamp at which each route was last looked into, so that a stream of unheard events costs one search. */
const searched = new WeakMap<Route, number>();

const messageNameOf = ({ prototype }: MessageType): string | undefined => declarationOf(prototype.constructor)?.name;

/** Warns, once for a name, if an unheard event's class has a twin that does have subscribers. */
export function warnOfNamesake(scope: Scope, route: Route): void {
  const { type, stamp } = route;
  const name = messageNameOf(type);
  if (name === undefined || warned.has(name) || searched.get(route) === stamp) return;
  searched.set(route, stamp);
  const subscribed = scope.lineage.flatMap(({ buckets }) => [...(buckets?.keys() ?? [])]);
  if (!subscribed.some((other) => other !== type && messageNameOf(other) === name)) return;
  warned.add(name);
  console.warn(
    '%s',
    `Nobody heard ${type.name}, though another class named '${name}' has subscribers: its module was loaded twice. ` +
      'Import it by one path, from one bundle, or give each class a name of its own.',
  );
}
