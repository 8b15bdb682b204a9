import { once } from 'node:events';
import { type IncomingMessage, request, type RequestOptions, Server } from 'node:http';
import { text } from 'node:stream/consumers';
import { EventAggregator } from 'tsyringe-event-aggregator';
import { serveInspector } from 'tsyringe-event-aggregator/node';
import { deferred, rejection } from '../support/async.js';
import { Ping, Pong, setUp, silenceConsole } from '../support/bus.js';
import { served } from '../support/inspector.js';

async function ask(url: string, options: RequestOptions = {}) {
  const [response] = await once(request(url, { agent: false, ...options }).end(), 'response');
  return response as IncomingMessage;
}
const statusOf = async (url: string, options?: RequestOptions) => (await ask(url, options)).resume().statusCode;

test('its address is on loopback, with a token that is new each time', async () => {
  const urls = [(await served(new EventAggregator())).url, (await served(new EventAggregator())).url];
  for (const url of urls) expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/[\w-]{32}\/$/);
  expect(new URL(urls[0]).pathname).not.toBe(new URL(urls[1]).pathname);
});

test.each(['', 'page.js', 'changes', 'subscriptions', 'outbox'])(
  '"%s" needs the token, its own Host, and GET',
  async (name) => {
    const { url } = await served(new EventAggregator());
    const { origin, port } = new URL(url);
    expect([
      await statusOf(url + name),
      await statusOf(url + name, { headers: { host: `localhost:${port}` } }),
      await statusOf(`${origin}/${name}`),
      await statusOf(`${origin}/${'a'.repeat(32)}/${name}`),
      await statusOf(url + name, { headers: { host: `other.test:${port}` } }),
      await statusOf(url + name, { method: 'POST' }),
    ]).toEqual([200, 200, 403, 403, 403, 405]);
  },
);

test('an address without its last slash leads to the page, and an unknown one to nothing', async () => {
  const { url } = await served(new EventAggregator());
  expect((await fetch(url.slice(0, -1))).url).toBe(url);
  expect(await statusOf(`${url}package.json`)).toBe(404);
});

test('a page gets what has changed since it last asked, and everything from another recording', async () => {
  const { bus } = setUp();
  const { get } = await served(bus);
  const gate = deferred();
  bus.subscribe(Ping, () => gate.promise);
  bus.publish(new Ping());
  bus.publish(new Pong());
  const { run, version } = (await get('changes')).status;
  expect((await get(`changes?run=${run}&version=${version}`)).sends).toEqual([]);
  gate.resolve();
  await bus.drain();
  expect((await get(`changes?run=${run}&version=${version}`)).sends).toMatchObject([{ calls: [{ outcome: 'ok' }] }]);
  expect((await get(`changes?run=other&version=${version}`)).sends).toHaveLength(2);
});

test('a port in use is an error that names the port and the way out', async () => {
  const { bus } = setUp();
  const port = Number(new URL((await served(bus)).url).port);
  expect(await rejection(serveInspector(bus, { port }))).toMatchObject({
    code: 'EADDRINUSE',
    message: `serveInspector cannot listen on port ${port}: it is in use. Give another \`port\`, or leave it out to get a free one.`,
  });
});

test.each([
  [{ port: '4000' }, /"port"/],
  [{ port: 70_000 }, /"port"/],
  [{ token: 'short' }, /"token"/],
  [{ limit: Infinity }, /"limit"/],
  [{ outbox: Promise.resolve() }, /awaited result of openOutbox/],
  [{ host: 'other.test' }, /no option "host"/],
])('%j is refused by name', async (options: any, message) => {
  await expect(serveInspector(new EventAggregator(), options)).rejects.toThrow(message);
});

test.each(['close', 'dispose'])('after %s its port is free, and closing again is harmless', async (how) => {
  const bus = new EventAggregator();
  const first = await served(bus);
  await first.sends();
  if (how === 'close') await first.close();
  else bus.dispose();
  const second = await served(new EventAggregator(), { port: Number(new URL(first.url).port) });
  await first.close();
  expect(await statusOf(second.url)).toBe(200);
});

test('a page that stops reading is dropped, and others are served meanwhile', async () => {
  const logged = silenceConsole();
  const { bus } = setUp();
  const { url, get } = await served(bus, { payloads: true });
  // Far more than the buffers of a socket hold.
  const large = Object.assign(new Ping(), new Array(10).fill('x'.repeat(200)));
  for (let count = 0; count < 10_000; count++) bus.publish(large);

  const servers = jest.spyOn(Server.prototype, 'emit');
  const stalled = await ask(`${url}changes`);
  const [, , response] = (servers.mock.calls as any[][]).find(([name]) => name === 'request')!;
  const held: number[] = [];
  const watch = setInterval(() => held.push(response.writableLength), 100);
  const dropped = once(response, 'close');
  expect((await get('subscriptions')).groups).toHaveLength(1);
  await dropped;
  clearInterval(watch);

  expect(Math.max(...held)).toBeLessThan(200_000);
  await expect(text(stalled)).rejects.toThrow('aborted');
  expect(logged).not.toHaveBeenCalled();
});
