// Says whether the project's sends can reach a handler: on its channel, and retained if it reads only what is.
import { OBJECT_KEY } from '../scan/classes.js';
import type { ClassFact, Endpoint, Facts, SendFact } from '../scan/facts.js';
import { groupBy, mayMeet } from './model.js';

/** The sends that may carry a class or a subclass. There is no list where some may be out of the source's sight. */
export type Carriers = (type: ClassFact) => readonly SendFact[] | undefined;

export function carriersIn({ sends, classes, constructed }: Facts): Carriers {
  const loose = groupBy(
    sends.filter(({ exact, type }) => !exact || !type),
    ({ type }) => type,
  );
  const own = groupBy(sends, ({ type }) => type);
  const carriers = new Map<ClassFact, SendFact[]>();
  const open = new Set<ClassFact>();
  for (const type of classes.values()) {
    // A message that is built somewhere may be what a send of its base class, or of an unknown class, carries.
    const guessed = constructed.has(type.key) ? [undefined, ...type.ancestors].map((it) => loose.get(it) ?? []) : [];
    const all = [own.get(type) ?? [], ...guessed].flat();
    for (const each of [type, ...type.ancestors]) {
      if (!carriers.has(each)) carriers.set(each, []);
      for (const send of all) carriers.get(each)!.push(send);
      if (type.remote !== undefined || type.sentBy) open.add(each);
    }
  }
  return (type) => (open.has(type) || type.key === OBJECT_KEY ? undefined : carriers.get(type));
}

export function readsRetained({ verb }: Endpoint): boolean {
  return verb === 'useRetained' || verb === 'retained';
}

export function reaches(send: SendFact, handler: Endpoint): boolean {
  return mayMeet(send, handler) && (send.retains || !readsRetained(handler));
}
