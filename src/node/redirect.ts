import type { EventAggregator } from '../index.js';
import { type Part, type Scope, scopeOf } from '../internal/scopes.js';

type Picker = () => readonly EventAggregator[] | undefined;
const pickersOf: Part<Set<Picker>> = () => new Set();

/** Makes each send in the bus's tree a send on the first picked scope that is open, and at or below the called one. */
export function redirectSends(bus: EventAggregator, pick: Picker): void {
  const { root } = scopeOf(bus);
  if (root.part(pickersOf).has(pick)) return;
  root.part(pickersOf).add(pick);
  root.extend('redirects', (called: Scope) => {
    for (const each of pick() ?? [])
      if (scopeOf(each).state === 'open' && called.covers(scopeOf(each))) return scopeOf(each);
    return called;
  });
}
