import type { Scope } from './scope.js';

/** A handler's call, or a send that is in async middleware. */
export interface Task {
  readonly scope: Scope;
  readonly message: object;
  readonly name: string;
  /** Has a waiter if a sender awaits it. */
  readonly sink: { readonly waiter?: { abort(reason: unknown): void } };
  /** Set once it has settled. It stays in the list until the next handler has started. */
  readonly ended?: boolean;
}

/** Something that `drain` waits for and `inspect` shows. The pending ones of a root form a list, linked in place. */
export interface Work {
  readonly task: Task;
  /** Set while it is in a mailbox or scheduled, and has not started. */
  waiting?: boolean;
  /** Set while it is pending. */
  since?: number;
  older?: Work;
  newer?: Work;
}

export function beginWork(work: Work): void {
  const { scope } = work.task;
  const { root } = scope;
  work.since = Date.now();
  if ((work.older = root.newestWork as Work | undefined)) work.older.newer = work;
  root.newestWork = work;
  addBusy(scope, 1);
}

export function finishWork(work: Work): void {
  if (work.since === undefined) return;
  const { task, older, newer } = work;
  const { scope } = task;
  if (older) older.newer = newer;
  if (newer) newer.older = older;
  else scope.root.newestWork = older;
  work.older = work.newer = work.since = undefined;
  addBusy(scope, -1);
}

export function addBusy(scope: Scope | undefined, change: number): void {
  for (; scope; scope = scope.parent) {
    if (!(scope.busy += change)) scope.idleWatchers?.forEach((watcher) => watcher());
  }
}

/** The pending work of a scope and those below it, oldest first. */
export function workOf(scope: Scope): Work[] {
  const found = [];
  for (let work = scope.busy ? (scope.root.newestWork as Work | undefined) : undefined; work; work = work.older) {
    if (!work.task.ended && scope.covers(work.task.scope)) found.push(work);
  }
  return found.reverse();
}
