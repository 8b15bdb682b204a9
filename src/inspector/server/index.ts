import { randomBytes, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { EventAggregator } from '../../index.js';
import { checkBus, checkOptions, type Rules } from '../../internal/checks.js';
import { onAbort } from '../../internal/values.js';
import { LETTERS } from '../model.js';
import { INSPECTOR_RULES, type InspectorOptions } from '../options.js';
import { servedScript } from '../page/served-script.js';
import { Recording } from '../recording.js';

/** The options of {@link serveInspector}. */
export interface ServeInspectorOptions extends InspectorOptions {
  /** The default is a free one. */
  port?: number;
  /**
   * The secret in the URL, which by default is random and new each time. With a fixed `port` and `token`, an open page
   * finds the application again after a restart. It has at least 16 letters, digits, `-` or `_`.
   */
  token?: string;
}

/** What {@link serveInspector} gives. */
export interface InspectorServer {
  /** The page's address. Whoever has it, on this machine, can read the recording. */
  readonly url: string;
  /** Ends the recording and every connection. Disposing the bus does so too. */
  close(this: void): Promise<void>;
}

const RULES: Rules = {
  ...INSPECTOR_RULES,
  port: [
    (value) => Number.isInteger(value) && (value as number) >= 0 && (value as number) < 2 ** 16,
    'a port from 0 to 65535',
  ],
  token: [
    (value) => typeof value === 'string' && /^[\w-]{16,}$/.test(value),
    'at least 16 letters, digits, "-" or "_"',
  ],
};
const LOOPBACK = '127.0.0.1';
const MAX_CONNECTIONS = 64;
/** A connection that moves no byte for this long is dropped. */
const IDLE_MS = 5000;
const CHUNK_LENGTH = 64 * 1024;
const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy':
    "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};
const DOCUMENT = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Inspector</title>
<link rel="icon" href="data:,">
<script defer src="page.js"></script>
`;

/**
 * Records this bus and the scopes below it from now on, and serves the inspector at `url`. The server is read-only,
 * listens on loopback alone, and keeps the process alive until it is closed or the bus is disposed.
 */
export async function serveInspector(bus: EventAggregator, options?: ServeInspectorOptions): Promise<InspectorServer> {
  checkBus('serveInspector', bus);
  checkOptions('serveInspector', options, RULES);
  const { port: wanted = 0, token = randomBytes(24).toString('base64url') } = options ?? {};
  const hasFixedAddress = wanted !== 0 && options?.token !== undefined;
  const recording = new Recording(bus, options);
  const subscription = recording.recorder.subscription();

  const server = createServer((request, response) => {
    answer(request, response, { recording, token, hasFixedAddress }).catch((error: NodeJS.ErrnoException) => {
      response.destroy();
      // A page may go away at any time.
      if (error.code !== 'ERR_STREAM_PREMATURE_CLOSE') console.error('The inspector could not answer its page.', error);
    });
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.timeout = IDLE_MS;
  try {
    await once(server.listen(wanted, LOOPBACK), 'listening');
  } catch (cause) {
    subscription.unsubscribe();
    const { code, message } = cause as NodeJS.ErrnoException;
    const reason = code === 'EADDRINUSE' ? 'it is in use' : message;
    const advice = 'Give another `port`, or leave it out to get a free one.';
    throw Object.assign(new Error(`serveInspector cannot listen on port ${wanted}: ${reason}. ${advice}`, { cause }), {
      code,
    });
  }
  server.on('error', (error) => console.error("The inspector's server could not accept a connection.", error));

  const { port } = server.address() as AddressInfo;
  const closed = new Promise<void>((resolve) => server.once('close', resolve));
  const stopWatching = onAbort(bus.signal, () => void close());
  function close(): Promise<void> {
    stopWatching();
    subscription.unsubscribe();
    server.close();
    server.closeAllConnections();
    return closed;
  }
  if (bus.signal.aborted) await close();
  return { url: `http://${LOOPBACK}:${port}/${token}/`, close };
}

/** A web page can point a name of its own at loopback. Its requests then carry that name. */
function isOwnHost({ headers, socket }: IncomingMessage): boolean {
  return [LOOPBACK, 'localhost'].some((name) => headers.host === new URL(`http://${name}:${socket.localPort}`).host);
}

function isToken(given: string, token: string): boolean {
  const [a, b] = [Buffer.from(given), Buffer.from(token)];
  return a.length === b.length && timingSafeEqual(a, b);
}

interface Served {
  readonly recording: Recording;
  readonly token: string;
  readonly hasFixedAddress: boolean;
}

async function answer(request: IncomingMessage, response: ServerResponse, served: Served): Promise<void> {
  const { recording, token } = served;
  const head = (status: number, type: string, more?: object): ServerResponse =>
    response.writeHead(status, { ...HEADERS, 'content-type': `${type}; charset=utf-8`, ...more });
  const refuse = (status: number, text: string, more?: object): void =>
    void head(status, 'text/plain', more).end(`${text}\n`);
  const json = (value: unknown): void => void head(200, 'application/json').end(JSON.stringify(value));

  const [path, rest] = request.url!.split('?');
  const query = new URLSearchParams(rest);
  const [, given = '', name] = path.split('/');
  if (!isOwnHost(request) || !isToken(given, token)) {
    return refuse(403, 'Open the whole URL that serveInspector gave. It changes when the application restarts.');
  }
  if (request.method !== 'GET') return refuse(405, 'The inspector is read-only.', { allow: 'GET' });
  switch (name) {
    case undefined:
      return refuse(308, 'The address ends with a slash.', { location: `/${token}/` });
    case '':
      return void head(200, 'text/html').end(DOCUMENT);
    case 'page.js':
      return void head(200, 'text/javascript').end(servedScript());
    case 'subscriptions':
      return json(recording.subscriptions());
    case 'outbox':
      return json(
        await recording.outbox({ search: query.get('search') ?? '', count: Number(query.get('count')) || LETTERS }),
      );
    case 'changes':
      return pipeline(changesAsJson(served, query), head(200, 'application/json'));
    default:
      return refuse(404, 'The inspector has no such page.');
  }
}

/** A chunk at a time, so that a page that stops reading holds one chunk, and the application runs between chunks. */
async function* changesAsJson({ recording, hasFixedAddress }: Served, query: URLSearchParams): AsyncGenerator<string> {
  const { status, sends } = recording.changes({ run: query.get('run') ?? '', version: Number(query.get('version')) });
  let chunk = `{"status":${JSON.stringify({ ...status, hasFixedAddress })},"sends":[`;
  let separator = '';
  for (const send of sends) {
    chunk += separator + JSON.stringify(send);
    separator = ',';
    if (chunk.length < CHUNK_LENGTH) continue;
    yield chunk;
    chunk = '';
    await nextTurn();
  }
  yield `${chunk}]}`;
}
