// The page. It may ask the server to say something, and hears what any page has said.
import type { EventAggregator } from 'tsyringe-event-aggregator';
import { bridge, portTransport } from 'tsyringe-event-aggregator/remote';
import { Said, Say } from './messages.js';
import { SocketPort } from './socket-port.js';

export async function connect(bus: EventAggregator, url: string) {
  const socket = new WebSocket(url);
  await new Promise((resolve, reject) => {
    socket.onopen = resolve;
    socket.onerror = () => reject(new Error(`${url} cannot be reached, or refused this page.`));
  });
  const link = await bridge(bus, portTransport(new SocketPort(socket)), { send: [Say], receive: [Said] });
  void link.closed.then(() => socket.close());
  return link;
}
