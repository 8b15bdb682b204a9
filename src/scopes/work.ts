import { type Link, LinkedList } from '../util/linked-list.js';
import type { Scope } from './scope.js';

/** A handler's call, or a send that is in async middleware. */
export interface Task {
  readonly scope: Scope;
  readonly message: object;
  readonly name: string;
  /** Set if a sender awaits it. */
  readonly waiter: { abort(reason: unknown): void } | undefined;
  /** Set once it has settled. It stays in the list until the next handler has started. */
  readonly ended?: boolean;
}

/** Something that `drain` waits for and `inspect` shows. */
export interface Work {
  readonly task: Task;
  /** Set while it is in a mailbox or scheduled, and has not started. */
  waiting?: boolean;
  /** These two are set while it is pending. */
  since?: number;
  link?: Link<Work>;
}

function listOf({ root }: Scope): LinkedList<Work> {
  return (root.work ??= new LinkedList()) as LinkedList<Work>;
}

export function beginWork(work: Work): void {
  const { scope } = work.task;
  work.since = Date.now();
  work.link = listOf(scope).add(work);
  addBusy(scope, 1);
}

export function finishWork(work: Work): void {
  if (!work.link) return;
  const { scope } = work.task;
  listOf(scope).remove(work.link);
  work.link = undefined;
  addBusy(scope, -1);
}

export function addBusy(scope: Scope | undefined, change: number): void {
  for (; scope; scope = scope.parent) {
    if (!(scope.busy += change)) scope.idleWatchers?.forEach((watcher) => watcher());
  }
}

/** The pending work of a scope and those below it, oldest first. */
export function workOf(scope: Scope): Work[] {
  const all = scope.busy ? listOf(scope).values() : [];
  return all.filter(({ task }) => !task.ended && scope.covers(task.scope));
}
