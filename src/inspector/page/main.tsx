/** @jsxImportSource preact */
// The page as serveInspector serves it.
import { render } from 'preact';
import { adoptLook } from '../../ui/index.js';
import type { Changes, Feed } from '../model.js';
import { App } from './app.js';
import style from './page.css';

const ANSWER_MS = 15_000;
const BUSY = 'The application is too busy to answer, or held by a debugger. This page keeps trying.';
const STOPPED = 'The application has stopped. This page keeps trying, and will find it when it starts again.';
const FIX =
  'open the one that it prints. Give serveInspector a port and a token, and this page will find it by itself.';
const GONE = `The application has stopped. If it starts again, it has a new address: ${FIX}`;
const REFUSED = `The application has restarted with a new address: ${FIX}`;

let hasFixedAddress: boolean | undefined;

async function ask<T>(path: string, query: Record<string, string> = {}): Promise<T> {
  const signal = AbortSignal.timeout(ANSWER_MS);
  let response: Response | undefined;
  try {
    response = await fetch(`${path}?${new URLSearchParams(query).toString()}`, { signal });
    return (await response.json()) as T;
  } catch (cause) {
    const stopped = hasFixedAddress ? STOPPED : GONE;
    throw new Error(response?.status === 403 ? REFUSED : signal.aborted ? BUSY : stopped, { cause });
  }
}

const feed: Feed = {
  async changes({ run, version }) {
    const changes = await ask<Changes>('changes', { run, version: String(version) });
    ({ hasFixedAddress } = changes.status);
    return changes;
  },
  subscriptions: () => ask('subscriptions'),
  outbox: ({ search, count }) => ask('outbox', { search, count: String(count) }),
};

adoptLook(document, style);
render(<App feed={feed} inUrl />, document.body);
