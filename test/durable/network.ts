import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterTest, type TestDatabase } from './databases.js';

/** A way to the database that can be cut, be slow, or lose its bytes without a word. */
export async function network({ url }: TestDatabase) {
  const through = new URL(url);
  const port = Number(through.port);
  const sockets = new Set<Socket>();
  /** Once a byte is lost, the rest is of no use. */
  const silent = new WeakSet<Socket>();
  let state: 'up' | 'cut' | 'dropping' = 'up';
  let delayMs = 0;

  function pass(from: Socket, to: Socket) {
    let line = Promise.resolve();
    const later = (act: () => void) => {
      if (state === 'dropping') silent.add(from).add(to);
      const due = delayMs ? sleep(delayMs) : undefined;
      if (!silent.has(from)) line = line.then(() => due).then(act);
    };
    sockets.add(from.setNoDelay().on('error', () => {}));
    from.on('data', (bytes) => later(() => to.write(bytes)));
    from.on('end', () => later(() => to.end()));
    from.on('close', () => later(() => (to.destroy(), sockets.delete(from))));
  }

  const server = createServer({ allowHalfOpen: true }, (near) => {
    if (state === 'cut') return void near.destroy();
    const far = connect(port, '127.0.0.1');
    pass(near, far);
    pass(far, near);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const cut = () => ((state = 'cut'), sockets.forEach((socket) => socket.destroy()));
  afterTest(() => (cut(), server.close()));
  through.port = String((server.address() as AddressInfo).port);
  return {
    pool: { connectionString: String(through) },
    cut,
    /** Accepts connections, and drops every byte. */
    drop: () => void (state = 'dropping'),
    delay: (ms: number) => void (delayMs = ms),
    /** The connections that are open now say no more. New ones work. */
    silence: () => sockets.forEach((socket) => silent.add(socket)),
    heal: () => void ([state, delayMs] = ['up', 0]),
  };
}
