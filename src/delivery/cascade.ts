import { CascadeError } from '../messages/errors.js';
import { classNameOf, nameOf } from '../messages/kinds.js';
import type { Call } from './call.js';
import { reportFailure } from './notify.js';
import type { Scope } from './scope.js';

/** The sends that one outermost handler caused, directly or not. */
interface Chain {
  readonly outermost: Call;
  error?: CascadeError;
}

/** A handler that sent something, and the handlers that led to it. */
export interface Link {
  readonly call: Call;
  readonly depth: number;
  readonly chain: Chain;
}

/** The handler that is on the stack. All buses share it, so a loop through two of them is found too. */
export const running: { call: Call | undefined } = { call: undefined };

/** Whether this is the error of a loop, which its outermost handler reports for all the others. */
export function isCascadeOf(link: Link | undefined, error: unknown): boolean {
  return !!error && link?.chain.error === error;
}

/** The link for what is sent now. */
export function currentLink(): Link | undefined {
  const { call } = running;
  if (!call) return undefined;
  call.keep();
  const { parent } = call;
  return (call.link ??= { call, depth: (parent?.depth ?? 0) + 1, chain: parent?.chain ?? { outermost: call } });
}

/** Throws if this send would go too deep, or its chain already has. */
export function checkDepth(link: Link | undefined, scope: Scope, message: object): void {
  if (!link) return;
  const { chain } = link;
  const { maxDepth } = scope.cover.settings;
  if (!chain.error && link.depth >= maxDepth) {
    chain.error = new CascadeError(
      `Sends are nested more than ${maxDepth} deep: ${describeLoop(link, message)}. ` +
        'Break the loop, or raise maxDepth if it is meant to go this deep.',
    );
    if (chain.outermost.ended) reportFailure(chain.outermost, chain.error);
  }
  if (chain.error) throw chain.error;
}

function describeLoop(from: Link, message: object): string {
  const last = classNameOf(message);
  const path = [last];
  for (let link: Link | undefined = from; link && path.length < 24; link = link.call.parent) {
    const { message: handled, name, entry } = link.call;
    // A plain publish does not store its event, so its handler's class stands in.
    path.unshift(handled ? classNameOf(handled) : nameOf(entry.bucket?.key ?? null), name);
    if (path[0] === last) break;
  }
  return path.join(' → ');
}

/** The error that a call which has just ended must fail with, in place of its own outcome. */
export function judgeCascade(call: Call, failed: boolean, value: unknown): CascadeError | undefined {
  const chain = call.link?.chain;
  if (chain?.outermost !== call || !chain.error) return undefined;
  if (!failed || value === chain.error) return chain.error;
  // It failed in its own way too, and a sink takes one failure.
  reportFailure(call, chain.error);
  return undefined;
}
