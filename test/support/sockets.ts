import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { type BridgeOptions, bridge, webSocketTransport } from 'tsyringe-event-aggregator/remote';
import { WebSocket, WebSocketServer } from 'ws';
import { until } from './async.js';
import { setUp } from './bus.js';
import { afterTest, Echo, Note, side } from './remote.js';

/** A server of `ws` on a loopback port. `stop` drops its sockets, as a crash does. */
export async function listen(port = 0) {
  const server = new WebSocketServer({ host: '127.0.0.1', port });
  await once(server, 'listening');
  const stop = () =>
    new Promise((resolve) => (server.clients.forEach((each) => each.terminate()), server.close(resolve)));
  afterTest(stop);
  ({ port } = server.address() as AddressInfo);
  return { server, port, url: `ws://127.0.0.1:${port}`, stop };
}

export function dial(url: string) {
  const socket = new WebSocket(url).on('error', () => {});
  afterTest(() => socket.terminate());
  return socket;
}

/** The two ends of one open socket: the page's, and the server's. */
export async function socketPair() {
  const { server, url } = await listen();
  const near = dial(url);
  const [[far]] = await Promise.all([once(server, 'connection'), once(near, 'open')]);
  return [near, far as WebSocket];
}

/** A bus that gives each socket a link, as the docs show. */
export async function serve(options: BridgeOptions = { send: [Note], receive: [Echo] }, port = 0) {
  const listening = await listen(port);
  const setup = setUp();
  const links: Awaited<ReturnType<typeof bridge>>[] = [];
  listening.server.on('connection', (socket) => {
    void bridge(setup.bus, webSocketTransport(socket), options).then((link) => links.push(link));
  });
  afterTest(() => setup.bus.dispose());
  async function connect() {
    const count = links.length;
    const socket = dial(listening.url);
    await Promise.all([once(socket, 'open'), until(() => links.length > count)]);
    return socket;
  }
  return {
    ...listening,
    ...setup,
    links,
    reasons: () => setup.failures.map(({ error }) => (error as Error).message),
    /** A socket with no link at its near end. */
    connect,
    async page(pageOptions: BridgeOptions = { send: [Echo], receive: [Note] }) {
      const socket = await connect();
      return { socket, ...(await side(webSocketTransport(socket), pageOptions)) };
    },
  };
}

export const frame = (head: object, payload?: string) =>
  JSON.stringify({ eventAggregator: 1, ...head }) + (payload === undefined ? '' : `\n${payload}`);

export const closeCodeOf = (socket: WebSocket) => new Promise<number>((resolve) => socket.once('close', resolve));

/** A port as a user writes one: it carries JSON, a task later. */
class OwnPort extends EventTarget {
  other!: OwnPort;
  isRead = true;

  postMessage(value: unknown) {
    const text = JSON.stringify(value);
    if (this.other.isRead)
      setImmediate(() => this.other.dispatchEvent(new MessageEvent('message', { data: JSON.parse(text) })));
  }
}

export function ownPorts() {
  const [near, far] = [new OwnPort(), new OwnPort()];
  [near.other, far.other] = [far, near];
  return [near, far];
}
