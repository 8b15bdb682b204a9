import 'reflect-metadata';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { container } from 'tsyringe';
import { registerEventAggregator } from 'tsyringe-event-aggregator';
import { bridge, webSocketTransport } from 'tsyringe-event-aggregator/remote';
import { WebSocketServer } from 'ws';
import { Board } from './board.js';
import { serveFile } from './files.js';
import { AddNote, GetNotes, NoteAdded } from './messages.js';

const { PORT = '0' } = process.env;
if (!/^\d+$/.test(PORT) || Number(PORT) > 65_535) {
  console.error(`PORT is "${PORT}": set it to a number up to 65535, or leave it out for a free port.`);
  process.exit(2);
}

const bus = registerEventAggregator(container, { subscribers: [Board] });
const server = createServer(serveFile);
const origins: string[] = [];

const verifyClient = ({ origin }: { origin: string }): boolean => origins.includes(origin);
const sockets = new WebSocketServer({ server, verifyClient }).on('connection', (socket) => {
  bridge(bus, webSocketTransport(socket), { receive: [AddNote, GetNotes], send: [NoteAdded] }).catch(console.error);
});

sockets.on('error', ({ message }) => {
  console.error(`The board cannot start: ${message}. Choose another PORT, or leave it out.`);
  process.exit(1);
});
server.listen(Number(PORT), '127.0.0.1', () => {
  const { port } = server.address() as AddressInfo;
  origins.push(`http://127.0.0.1:${port}`, `http://localhost:${port}`);
  console.log(`The board is at ${origins[0]}/`);
  console.log(`Open tabs come back if you restart it with: PORT=${port} npm run example:board`);
});

async function stop(): Promise<void> {
  server.close().closeAllConnections();
  // A link closes with its socket.
  for (const socket of sockets.clients) socket.close(1001);
  await bus.drain({ timeoutMs: 10_000 }).catch(console.error);
  await container.dispose();
}
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void stop());
