// The server. Each page gets a link of its own to the one bus, and none is trusted.
import type { Server } from 'node:http';
import type { EventAggregator } from 'tsyringe-event-aggregator';
import { bridge, portTransport } from 'tsyringe-event-aggregator/remote';
import { type WebSocket, WebSocketServer } from 'ws';
import { Said, Say } from './messages.js';
import { SocketPort } from './socket-port.js';

export function serve(bus: EventAggregator, server: Server, trustedOrigin: string): void {
  bus.handle(Say, ({ text }) => bus.publish(new Said(text)));

  const verifyClient = ({ origin }: { origin: string }): boolean => origin === trustedOrigin;
  new WebSocketServer({ server, verifyClient, maxPayload: 64 * 1024 }).on('connection', (socket) => {
    // Without a listener, a message over maxPayload would end the process.
    socket.on('error', () => socket.terminate());
    servePage(bus, socket).catch(() => socket.terminate());
  });
}

async function servePage(bus: EventAggregator, socket: WebSocket): Promise<void> {
  const link = await bridge(bus, portTransport(new SocketPort(socket)), {
    receive: [Say],
    // A send to a page that has just left would be a failure of its publisher.
    send: [{ type: Said, filter: () => socket.readyState === socket.OPEN }],
  });
  await link.closed;
  socket.close();
  await link.close();
}
