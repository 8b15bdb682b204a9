// The message whose handling an async context belongs to. For Node alone.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { MessageContext } from '../messages/context.js';
import { wrapBuilds } from './builds.js';

/** Not the context itself: a timer that the handler starts would keep its message and its owner alive. */
interface Cause extends Pick<MessageContext, 'id' | 'metadata'> {
  readonly inherit: readonly string[];
}

export const causes = new AsyncLocalStorage<Cause | undefined>();

// What a constructor starts does not belong to the flow that happened to need the class first.
wrapBuilds((build) => causes.run(undefined, build));

export function passOn(cause: Cause, inherit: readonly string[], metadata: Record<string, string>): void {
  if (cause.id !== undefined) {
    metadata.causationId ??= cause.id;
    metadata.correlationId ??= cause.metadata.correlationId ?? cause.id;
  }
  for (const key of inherit) {
    if (Object.hasOwn(cause.metadata, key)) metadata[key] ??= cause.metadata[key];
  }
}

/** What a send that is made now would take from its cause: for one that is stored, and meets middleware only later. */
export function inheritedMetadata(): Record<string, string> | undefined {
  const cause = causes.getStore();
  if (!cause) return undefined;
  const metadata = {};
  passOn(cause, cause.inherit, metadata);
  return metadata;
}
