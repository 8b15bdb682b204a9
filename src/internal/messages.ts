import type { MessageClass } from '../messages/kinds.js';
import { declarationOf, namesakes } from '../messages/message.js';

export { type MessageDeclaration, declarationOf } from '../messages/message.js';
export { typeOfClass } from '../messages/message-type.js';

/**
 * Calls back with each other class whose `@Message` name is this one's, or a former one: at once for those that exist,
 * and later for each as it is declared. Gives a function that ends that.
 */
export function watchNamesakes(type: MessageClass, listener: (namesake: MessageClass) => void): () => void {
  const { name, formerNames = [] } = declarationOf(type)!;
  const names = [name, ...formerNames];
  const { classes, watchers } = namesakes;
  const watcher = (other: MessageClass | undefined): void => void (other && other !== type && listener(other));
  for (const each of names) {
    for (const ref of classes.get(each) ?? []) watcher(ref.deref());
    watchers.set(each, (watchers.get(each) ?? new Set<typeof listener>()).add(watcher));
  }
  return () => names.forEach((each) => watchers.get(each)?.delete(watcher));
}
