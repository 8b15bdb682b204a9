import { declarationOf, namesakes } from '../messages/message.js';
import { type MessageType, types } from '../messages/message-type.js';
import type { Scope } from '../scopes/scope.js';

const warned = new Set<string>();

/** Warns, once for a name, if an unheard event's class has a twin that does have subscribers. */
export function warnOfNamesake(scope: Scope, type: MessageType): void {
  const name = declarationOf(type.prototype.constructor)?.name;
  if (name === undefined || warned.has(name)) return;
  const isHeard = namesakes.classes.get(name)?.some((ref) => {
    const other = types.get(ref.deref()?.prototype as object);
    return other !== type && scope.lineage.some(({ buckets }) => buckets?.has(other!));
  });
  if (!isHeard) return;
  warned.add(name);
  console.warn(
    '%s',
    `Nobody heard ${type.name}, though another class named '${name}' has subscribers: its module was loaded twice. ` +
      'Import it by one path, from one bundle, or give each class a name of its own.',
  );
}
