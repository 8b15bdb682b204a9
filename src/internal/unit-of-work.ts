import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { ScheduledCall } from '../messages/handler-options.js';
import { wrapBuilds } from './builds.js';
import { commits } from './crossings.js';

interface HeldCall {
  readonly call: ScheduledCall;
  readonly order: number;
}

/** Holds calls until it ends. A transaction, and each of its savepoints, has one of its own. */
export class Unit {
  state: 'open' | 'committed' | 'failed' = 'open';
  private held: HeldCall[] = [];
  /** Those that are open inside it. */
  private inner: Set<Unit> | undefined;
  // The sender's own context would give a handler the ended transaction of any library that keeps one there. It is taken
  // without the unit, or a loop that starts each turn from the last would keep them all.
  private callerContext = units.run(undefined, () => new AsyncResource('unitOfWork'));

  constructor(
    public outer: Unit | undefined,
    readonly isTransaction = false,
  ) {
    if (outer) (outer.inner ??= new Set()).add(this);
  }

  run<T>(work: () => T): T {
    return units.run(this, work);
  }

  accept(held: HeldCall): void {
    if (this.state === 'open') this.held.push(held);
    else if (this.state === 'failed') held.call.skip();
    else if (this.outer) this.outer.accept(held);
    else this.callerContext.runInAsyncScope(() => held.call.run());
  }

  /** Skips the calls that were held since that {@link tick}, here and in the units that are open inside. */
  takeBack(since: number): void {
    const { held } = this;
    this.held = held.filter(({ order }) => order < since);
    for (const { call, order } of held) if (order >= since) call.skip();
    for (const unit of this.inner ?? []) unit.takeBack(since);
  }

  end(state: 'committed' | 'failed'): void {
    this.state = state;
    this.outer?.inner?.delete(this);
    this.inner = undefined;
    // An outer unit that has ended first is let go, and its outcome becomes this one's.
    for (let outer; (outer = this.outer) && outer.state !== 'open'; this.outer = outer.outer) {
      if (outer.state === 'failed') this.state = 'failed';
      this.callerContext = outer.callerContext;
    }
    // A nested unit hands its calls over when it ends, which may be after later ones were sent.
    const held = this.held.sort((a, b) => a.order - b.order);
    this.held = [];
    for (const each of held) this.accept(each);
  }
}

const units = new AsyncLocalStorage<Unit | undefined>();
let ticks = 0;

/** A number that is greater at each call. It puts held calls, a transaction's events and its savepoints in one order. */
export const tick = (): number => ++ticks;

// A class outlives the unit that first needed it: in a failed one, whatever its timers sent would be skipped for ever.
wrapBuilds((build) => units.run(undefined, build));

// An event crosses a link when its unit has succeeded.
commits.after = afterCommit;

/** A timer keeps the context of a unit that has ended. Work that it starts is no part of that unit. */
export function openUnit(): Unit | undefined {
  let unit = units.getStore();
  while (unit && unit.state !== 'open') unit = unit.outer;
  return unit;
}

/** Whether this async context is in a `unitOfWork` of the user's that has failed, or may yet. */
export function isInPlainUnit(): boolean {
  let unit = units.getStore();
  while (unit?.state === 'committed') unit = unit.outer;
  return !!unit && !unit.isTransaction;
}

/**
 * Runs `work`, and holds every call that {@link afterCommit} schedules in its async context. They run in order once
 * `work` has resolved, and are skipped if it rejects. It does not wait for them. A nested unit that succeeds hands its
 * calls to the outer one.
 *
 * @example
 * await unitOfWork(() => db.transaction((tx) => placeOrder(tx)));
 */
export async function unitOfWork<T>(work: () => T | Promise<T>): Promise<T> {
  if (typeof work !== 'function') {
    throw new TypeError('unitOfWork() needs a function that starts the work: unitOfWork(() => db.transaction(…)).');
  }
  const unit = new Unit(openUnit());
  let result: T;
  try {
    result = await unit.run(work);
  } catch (error) {
    unit.end('failed');
    throw error;
  }
  unit.end('committed');
  return result;
}

/**
 * A `schedule` option that puts a call off until the sender's {@link unitOfWork} has succeeded, and skips it if that
 * fails. Outside a unit the call runs at once.
 *
 * @example
 * bus.subscribe(OrderPlaced, sendMail, { schedule: afterCommit });
 */
export function afterCommit(call: ScheduledCall): void {
  if (typeof (call as Partial<ScheduledCall> | undefined)?.run !== 'function') {
    throw new TypeError('afterCommit is an option of a subscriber, and the bus calls it: { schedule: afterCommit }.');
  }
  const unit = units.getStore();
  if (unit) unit.accept({ call, order: tick() });
  else call.run();
}
