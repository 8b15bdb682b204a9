import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { EventAggregator, NoHandlerError } from 'tsyringe-event-aggregator';
import { bridge, portTransport, RefusedInput } from 'tsyringe-event-aggregator/remote';
import { record, transportConformance } from 'tsyringe-event-aggregator/testing';
import { WebSocket, WebSocketServer } from 'ws';
import { Said, Say } from '../../examples/websocket/messages.js';
import { connect } from '../../examples/websocket/page.js';
import { serve } from '../../examples/websocket/server.js';
import { SocketPort } from '../../examples/websocket/socket-port.js';
import { deferred, rejection, until } from '../support/async.js';

const ORIGIN = 'https://chat.example';

const sockets: WebSocket[] = [];
const cleanUps: (() => unknown)[] = [];
afterEach(async () => {
  for (const socket of sockets.splice(0)) socket.terminate();
  for (const cleanUp of cleanUps.splice(0)) await cleanUp();
});

/** Stands for a browser's WebSocket, which names the origin of its page. */
const socketOf = (origin: string) =>
  class extends WebSocket {
    constructor(url: string) {
      super(url, { origin });
      sockets.push(this);
    }
  };

async function listen() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  cleanUps.push(() => once(server.close(), 'close'));
  return { server, url: `ws://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

async function chat() {
  const { server, url } = await listen();
  const bus = new EventAggregator();
  serve(bus, server, ORIGIN);
  return {
    bus,
    recording: record(bus),
    links: () => bus.inspect().subscriptions.filter(({ handler }) => handler === 'bridge').length,
    async page(origin = ORIGIN) {
      Object.assign(globalThis, { WebSocket: socketOf(origin) });
      const pageBus = new EventAggregator();
      const heard: string[] = [];
      pageBus.subscribe(Said, ({ text }) => heard.push(text));
      return { bus: pageBus, heard, link: await connect(pageBus, url), socket: sockets.at(-1)! };
    },
    async bareSocket() {
      const socket = new (socketOf(ORIGIN))(url);
      await once(socket, 'open');
      return socket;
    },
  };
}

describe('a SocketPort', () => {
  const scenarios = transportConformance(async () => {
    const { server, url } = await listen();
    const accepted = once(new WebSocketServer({ server }), 'connection');
    const client = new (socketOf(ORIGIN))(url);
    const [[socket]] = await Promise.all([accepted, once(client, 'open')]);
    return [portTransport(new SocketPort(client)), portTransport(new SocketPort(socket))];
  });
  for (const { name, run } of scenarios) test(name, run);
});

test('what one page says, every page hears', async () => {
  const { page, recording } = await chat();
  const [ada, bo] = [await page(), await page()];
  await ada.bus.request(new Say('Hello'));
  await until(() => bo.heard.length);
  expect([ada.heard, bo.heard, recording.failures]).toEqual([['Hello'], ['Hello'], []]);
});

test('a page of another origin is refused', async () => {
  const { page, links } = await chat();
  await expect(page('https://other.example')).rejects.toThrow(/refused this page/);
  expect(links()).toBe(0);
});

test('a command that fails its schema reaches no handler', async () => {
  const { page, recording } = await chat();
  await expect((await page()).bus.request(new Say(''))).rejects.toThrow(/fails its schema/);
  expect([recording.of(Said), recording.failures.map(({ message }) => message)]).toEqual([
    [],
    [expect.any(RefusedInput)],
  ]);
});

test('a page cannot publish an event that the server only sends', async () => {
  const { bareSocket, recording } = await chat();
  const bus = new EventAggregator();
  await bridge(bus, portTransport(new SocketPort(await bareSocket())), { send: [Said, Say] });
  await bus.publishAsync(new Said('forged'));
  await bus.request(new Say('real'));
  expect(recording.of(Said)).toEqual([new Said('real')]);
});

test.each([
  ['is no JSON', '{broken'],
  ['is too large', JSON.stringify('x'.repeat(70_000))],
])('input that %s ends its own socket alone', async (_, text) => {
  const { page, bareSocket, links } = await chat();
  const [ada, socket] = [await page(), await bareSocket()];
  socket.send(text);
  await once(socket, 'close');
  await until(() => links() === 1);
  await ada.bus.request(new Say('Still here'));
  expect(ada.heard).toEqual(['Still here']);
});

test('a frame that could not be quoted in an answer is reported, and harms nobody', async () => {
  const { page, bareSocket, recording } = await chat();
  const [ada, socket] = [await page(), await bareSocket()];
  socket.send(`{"eventAggregator":1,"kind":"command","ticket":${'['.repeat(30_000)}${']'.repeat(30_000)}}`);
  await until(() => recording.failures.length);
  await ada.bus.request(new Say('Still here'));
  expect(ada.heard).toEqual(['Still here']);
});

test('a page that closes its link leaves no socket and no subscription', async () => {
  const { page, links } = await chat();
  const { link, socket } = await page();
  await Promise.all([link.close(), once(socket, 'close')]);
  await until(() => links() === 0);
});

test('after a lost socket a request says so, and nothing more is written to it', async () => {
  const { bus, link, socket } = await (await chat()).page();
  socket.terminate();
  await link.closed;
  const send = jest.spyOn(socket, 'send');
  const error = await rejection(bus.request(new Say('Hello')));
  expect(error).toBeInstanceOf(NoHandlerError);
  expect(error.message).toMatch(/other end is gone: bridge again. The port closed.$/);
  await link.close();
  expect(send).not.toHaveBeenCalled();
});

test('a lost socket rejects its request, and fails no publisher while the handler finishes', async () => {
  const { bus, page, links } = await chat();
  const [started, aborted, finish] = [deferred(), deferred(), deferred()];
  bus.use({
    deliver({ message, context }, next) {
      if (!(message instanceof Say)) return next();
      context.signal.addEventListener('abort', () => aborted.resolve());
      started.resolve();
      return finish.promise;
    },
  });
  const ada = await page();
  const request = ada.bus.request(new Say('Hello'));
  await started.promise;
  ada.socket.terminate();
  await expect(request).rejects.toThrow('The port closed before it replied.');
  expect(await ada.link.closed).toEqual(new Error('The port closed.'));
  await aborted.promise;
  await bus.publishAsync(new Said('Anybody?'));
  finish.resolve();
  await until(() => links() === 0);
});
