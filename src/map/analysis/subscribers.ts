import type { ClassFact, Facts, HandlerFact, MemberFact } from '../scan/facts.js';

/** The handlers that decorators give each class that can be a subscriber, inherited ones included. */
export function decoratedHandlers(facts: Facts): HandlerFact[] {
  const extended = new Set([...facts.members.keys()].flatMap(({ ancestors }) => ancestors));
  return [...facts.members].flatMap(([owner, own]) => {
    // A class that is only extended shows through its subclasses.
    const onlyExtended = extended.has(owner) && (owner.abstract || !facts.used.has(owner.key));
    const members = [...own.filter((member) => member.static), ...(onlyExtended ? [] : instanceMembers(facts, owner))];
    return members.flatMap(({ name, routine, handlers }) =>
      handlers.map((handler) => ({
        ...handler,
        name: handler.name ?? `${owner.name}.${name}`,
        routine,
        scope: facts.scopes.get(owner),
        member: { owner, name },
      })),
    );
  });
}

/** An override runs in place of the base method, and keeps its decorators unless it has its own. */
function instanceMembers(facts: Facts, owner: ClassFact): MemberFact[] {
  const members = new Map<string, MemberFact>();
  for (const type of [owner, ...owner.ancestors].reverse()) {
    for (const member of facts.members.get(type) ?? []) {
      if (member.static) continue;
      const key = member.name.startsWith('#') ? member.routine : member.name;
      const handlers = member.handlers.length > 0 ? member.handlers : (members.get(key)?.handlers ?? []);
      members.set(key, { ...member, handlers });
    }
  }
  return [...members.values()];
}
