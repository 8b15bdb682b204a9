// Handlers that cannot both be there.
import { COMPUTED_CHANNEL, type Facts } from '../scan/facts.js';
import { byPlace, groupBy, type Handler, type Message, type Problem } from './model.js';
import { listed, problem } from './problem.js';

export function duplicateHandlers(command: Message, { viewModels }: Facts): Problem[] {
  const own = command.handlers.filter(({ via, ignored, channel }) => !via && !ignored && channel !== COMPUTED_CHANNEL);
  const rivals = groupBy(withoutReplaced(own), ({ channel, fallback, scope }) => `${fallback} ${channel} ${scope}`);
  const isMounted = ({ verb, member }: Handler): boolean =>
    verb === 'useHandle' || (!!member && viewModels.has(member.owner));
  return [...rivals.values()]
    .filter((group) => group.length > 1)
    .map((group) => {
      // Components may take turns, or stand under different providers.
      const certain = group.filter((handler) => !isMounted(handler)).length > 1;
      const fix = certain ? 'Keep one, or give each its own channel.' : 'Make sure that one is subscribed at a time.';
      const text = `${command.name} has ${group.length} handlers: ${listed(group)}. ${fix}`;
      const found = problem('duplicate-handler', group[1], [command], text, group);
      return certain ? found : { ...found, severity: 'warning' };
    });
}

export function duplicateDurableNames(messages: readonly Message[]): Problem[] {
  const messageOf = new Map(messages.flatMap((message) => message.handlers.map((it) => [it, message] as const)));
  const claims = [...messageOf.keys()]
    .filter(({ via, ignored }) => !via && !ignored)
    .flatMap((handler) => {
      const { name, formerNames = [] } = handler.durable ?? {};
      return (name === undefined ? formerNames : [name, ...formerNames]).map((claimed) => ({ claimed, handler }));
    });
  return [...groupBy(claims, ({ claimed }) => claimed)].flatMap(([name, rivals]) => {
    const all = rivals.map(({ handler }) => handler);
    // The classes of a list are one handler. Two classes that inherit it are two.
    const handlers = groupBy(
      withoutReplaced(all),
      ({ subscription, member }) => `${subscription} ${member?.owner.key}`,
    );
    const group = [...handlers.values()].map(([first]) => first).sort(byPlace);
    if (group.length < 2) return [];
    const are = group.every(({ durable }) => durable!.name === name) ? 'are' : 'are or were';
    const text = `${group.length} durable handlers ${are} named ${JSON.stringify(name)}: ${listed(group)}. Give each its own name.`;
    return problem(
      'duplicate-durable-name',
      group[1],
      [...new Set(group.map((it) => messageOf.get(it)!))],
      text,
      group,
    );
  });
}

/** A subclass usually takes the place of its base class, which then serves only as the token. */
function withoutReplaced(handlers: readonly Handler[]): Handler[] {
  return handlers.filter(
    ({ member }) =>
      !member ||
      !handlers.some(
        ({ member: other }) => other?.name === member.name && other.owner.ancestors.includes(member.owner),
      ),
  );
}
