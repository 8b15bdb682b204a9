// Links over WebSockets, beside Socket.IO and bare `ws`. Each measurement has a new server process, which starts another
// for its clients. This file is both of those too.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { printRatios } from './lib/ratios.mjs';

const require = createRequire(new URL('../package.json', import.meta.url));
const { WebSocket, WebSocketServer } = require('ws');
const { Command, EventAggregator } = require('tsyringe-event-aggregator');
const { bridge, Message, webSocketTransport } = require('tsyringe-event-aggregator/remote');

class Placed {}
class Work extends Command {}
Message('bench.placed')(Placed);
Message('bench.work')(Work);

const order = (n) => ({ n, id: `order-${n}`, customer: 'ada', lines: [{ sku: 'tea', quantity: 2, cents: 450 }] });
/** A page may send no more at once. */
const REQUESTS_PER_SOCKET = 4000;

async function dial(port, path = '') {
  const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`);
  await once(socket, 'open');
  return socket;
}

/**
 * For each contender: `serve` gives the way to broadcast, `connect` the way to ask, and `listen` is the least that its
 * protocol needs of a client, so that the server's work is what is measured.
 */
const contenders = {
  link: {
    serve(server, opened) {
      const bus = new EventAggregator();
      bus.handle(Work, ({ n }) => n);
      new WebSocketServer({ server }).on('connection', async (socket) => {
        const start = performance.now();
        await bridge(bus, webSocketTransport(socket), { send: [Placed], receive: [Work] });
        opened(performance.now() - start);
      });
      return (fields) => bus.publish(Object.assign(new Placed(), fields));
    },
    async connect(port) {
      const bus = new EventAggregator();
      await bridge(bus, webSocketTransport(await dial(port)), { send: [Work] });
      return (fields) => bus.request(Object.assign(new Work(), fields));
    },
    async listen(port, heard) {
      const socket = new WebSocket(`ws://127.0.0.1:${port}`);
      await once(socket, 'message');
      socket.send('{"eventAggregator":1,"kind":"welcome"}');
      socket.send('{"eventAggregator":1,"kind":"ping"}');
      await once(socket, 'message');
      socket.on('message', (data) => (data.length > 50 ? heard() : socket.send('{"eventAggregator":1,"kind":"pong"}')));
    },
  },
  socketIo: {
    async serve(server) {
      const io = new (await import('socket.io')).Server(server, { transports: ['websocket'] });
      io.on('connection', (socket) => socket.on('work', ({ n }, answer) => answer(n)));
      return (fields) => io.emit('placed', fields);
    },
    async connect(port) {
      const { io } = await import('socket.io-client');
      const socket = io(`ws://127.0.0.1:${port}`, { transports: ['websocket'], forceNew: true });
      return (fields) => socket.emitWithAck('work', fields);
    },
    async listen(port, heard) {
      const socket = new WebSocket(`ws://127.0.0.1:${port}/socket.io/?EIO=4&transport=websocket`);
      await once(socket, 'message');
      socket.send('40');
      await once(socket, 'message');
      socket.on('message', (data) => (data.length > 50 ? heard() : socket.send('3')));
    },
  },
  bare: {
    serve: (server) => void new WebSocketServer({ server }),
    listen: (port) => dial(port),
  },
};

/** What the clients' process does when the server asks. */
function clients({ connect, listen }, port) {
  let [heard, expected] = [0, 0];
  const count = () => ++heard === expected && process.send(heard);
  const steps = {
    async listen(sockets) {
      for (let n = 0; n < sockets; n++) await listen(port, count);
      process.send(sockets);
    },
    expect: (more) => process.send((expected += more)),
    async request(count) {
      let elapsed;
      // The first two sockets warm up.
      for (let round = 0; round < 3; round++) {
        const ask = await connect(port);
        await ask(order(0));
        const start = performance.now();
        for (let n = 0; n < count; n++) if ((await ask(order(n))) !== n) throw new Error('A wrong reply came.');
        elapsed = performance.now() - start;
      }
      process.send((elapsed * 1000) / count);
    },
  };
  process.on('message', ([step, size]) => steps[step](size)).on('disconnect', () => process.exit());
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

function memory() {
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

/** What the server's process measures. */
const works = {
  /** Microseconds for one event to reach every socket. Each is sent when all have the last. */
  async broadcast({ ask, next, broadcast }, scale) {
    const [sockets, events] = [Math.ceil(1000 * scale), 50];
    await ask('listen', sockets);
    const times = [];
    for (let n = 0; n < events * 1.2; n++) {
      await ask('expect', sockets);
      const start = performance.now();
      broadcast(order(n));
      await next();
      times.push(performance.now() - start);
    }
    return median(times.slice(-events)) * 1000;
  },
  request: ({ ask }, scale) => ask('request', REQUESTS_PER_SOCKET * scale),
  /** Bytes for each idle socket, and how long `bridge` took around the last against around a tenth of them. */
  async idle({ ask, openings }, scale) {
    const [sockets, before] = [10_000 * scale, memory()];
    await ask('listen', sockets);
    const timeAt = (place) => median(openings.slice(place - sockets / 50, place));
    return { bytes: (memory() - before) / sockets, growth: timeAt(sockets) / timeAt(sockets / 10) };
  },
};

const start = (...args) => fork(fileURLToPath(import.meta.url), args, { execArgv: ['--expose-gc'] });

/** The next message of a child. Its end is a failure, as when the limit on open files is too low. */
const nextFrom = (child) =>
  new Promise((resolve, reject) => {
    const fail = (code) => reject(new Error(`A process of the benchmark ended with code ${code}.`));
    child.once('exit', fail).once('message', (message) => (child.off('exit', fail), resolve(message)));
  });

async function measure(name, work, scale) {
  const child = start('server', name, work, String(scale));
  const result = await nextFrom(child);
  await once(child, 'exit');
  return result;
}

const [role, name, ...rest] = process.argv.slice(2);
if (role === 'clients') {
  clients(contenders[name], rest[0]);
} else if (role === 'server') {
  const [server, openings] = [createServer(), []];
  const broadcast = await contenders[name].serve(server, (ms) => openings.push(ms));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const child = start('clients', name, String(server.address().port));
  const next = () => nextFrom(child);
  const ask = (...message) => (child.send(message), next());
  process.send(await works[rest[0]]({ ask, next, broadcast, openings }, Number(rest[1])), () => process.exit());
} else {
  await printRatios(
    'Over WebSockets',
    [
      ["One event to 1,000 sockets, against Socket.IO's broadcast", 'broadcast'],
      ["A request, against Socket.IO's acknowledged emit", 'request'],
    ].map(([title, work]) => ({
      title,
      target: 1,
      theirs: (scale) => measure('socketIo', work, scale),
      ours: (scale) => measure('link', work, scale),
    })),
  );
  const scale = process.argv.includes('--quick') ? 0.02 : 1;
  const [bare, { bytes, growth }] = [await measure('bare', 'idle', scale), await measure('link', 'idle', scale)];
  const row = (title, value, unit, target) =>
    console.log(
      `| ${title} | ${value.toFixed(2)}${unit} | ≤ ${target}${unit} | ${value <= target ? 'met' : '**missed**'} |`,
    );
  console.log(`| With ${10_000 * scale} idle sockets | Measured | Target | Result |\n| --- | --- | --- | --- |`);
  row('Memory for each, beyond `ws` itself', (bytes - bare.bytes) / 1000, ' kB', 10);
  row('Opening the last link, against the one at a tenth', growth, '×', 1.5);
  console.log();
}
