// The text of an error with its causes, since 'fetch failed' or 'Failed query: begin' says little.
import { show } from '../internal/checks.js';
import { CAUSED_BY, propertyOf, withCauses } from '../internal/thrown.js';

const MAX_TEXT = 10_000;

function textsOf(error: unknown): string[] {
  return withCauses(error).map((each) => {
    const text = typeof each === 'string' ? each : propertyOf(each, 'message');
    return typeof text === 'string' && text ? text : show(each);
  });
}

function joined(texts: readonly string[]): string {
  const share = Math.floor((MAX_TEXT + CAUSED_BY.length) / texts.length) - CAUSED_BY.length;
  return texts.map((text) => text.slice(0, share)).join(CAUSED_BY);
}

/** The error and each of its nearest causes get an equal share. */
export const textWithCauses = (error: unknown): string => joined(textsOf(error));

/** For a fault of the outbox's own. Drizzle adds a statement's parameters, which are events, and a probe may be public. */
export function faultText(error: unknown): string {
  const texts = textsOf(error).map((text) => text.replace(/\nparams: .*/s, ''));
  return joined(texts.filter((text, at) => !texts.slice(0, at).some((outer) => outer.includes(text))));
}

/** The error itself if its message says it all, so that a driver's keeps its `code`. */
export function explained(error: unknown): unknown {
  const text = faultText(error);
  return text.includes(CAUSED_BY) ? new Error(text, { cause: error }) : error;
}
