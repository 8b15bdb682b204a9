/** @jsxImportSource preact */
// The page as serveInspector serves it.
import { render } from 'preact';
import { adoptLook } from '../../ui/index.js';
import type { Feed } from '../model.js';
import { App } from './app.js';
import style from './page.css';

const ANSWER_MS = 15_000;
const SILENT = 'The application has stopped, or is too busy to answer. This page keeps trying.';
const REFUSED =
  'The application has restarted with a new address: open the one that it printed. ' +
  'Give serveInspector a port and a token, and this page will find it by itself.';

async function ask<T>(path: string): Promise<T> {
  let response: Response | undefined;
  try {
    response = await fetch(path, { signal: AbortSignal.timeout(ANSWER_MS) });
    return (await response.json()) as T;
  } catch (cause) {
    throw new Error(response?.status === 403 ? REFUSED : SILENT, { cause });
  }
}

const feed: Feed = {
  changes: ({ run, version }) => ask(`changes?run=${run}&version=${version}`),
  subscriptions: () => ask('subscriptions'),
  outbox: () => ask('outbox'),
};

adoptLook(document, style);
render(<App feed={feed} />, document.body);
