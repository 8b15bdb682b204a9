import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { ANY_CHANNEL, type MessageContext, NoHandlerError } from 'tsyringe-event-aggregator';
import {
  type BridgeOptions,
  Message,
  portTransport,
  RefusedInput,
  RemoteError,
  webSocketTransport,
} from 'tsyringe-event-aggregator/remote';
import { z } from 'zod';
import { rejection, until } from '../support/async.js';
import { fail, heard } from '../support/bus.js';
import { afterTest, cloudEvent, Echo, link, Note, side, tap } from '../support/remote.js';
import { ownPorts, socketPair } from '../support/sockets.js';

type Options = BridgeOptions;

@Message('test.sold-out')
class SoldOut extends Error {}

function platformPorts(): MessagePort[] {
  const { port1, port2 } = new MessageChannel();
  afterTest(() => port1.close());
  return [port1, port2];
}

describe.each([
  ['a WebSocket', async () => (await socketPair()).map(webSocketTransport), {}],
  ["a port of the user's own", async () => ownPorts().map(portTransport), {}],
  ['a MessagePort with trusted: false', async () => platformPorts().map(portTransport), { trusted: false }],
])('on %s', (_, transports, defaults) => {
  /** The page trusts the server, so that it shows all that it is sent, and sends all that it likes. */
  async function connect(serverOptions: Options, pageOptions: Options) {
    const [near, far] = await transports();
    const server = await side(far, { ...defaults, ...serverOptions });
    return { server, page: await side(near, { trusted: true, ...pageOptions }) };
  }

  test.each([
    ['an error that is not listed', fail(new Error('postgres://app:secret@db'))],
    ['a subclass of a listed error', fail(new (class Secret extends SoldOut {})('secret'))],
    ['thrown text', fail('secret')],
    ['a reply that cannot cross', () => ({ secret() {} })],
  ])('%s is reported here, and the peer gets only the id', async (_, handler) => {
    const { server, page } = await connect({ receive: [Echo], types: [SoldOut] }, { send: [Echo] });
    server.bus.handle(Echo, handler);
    const error = await rejection(page.bus.request(new Echo(), { id: 'send-1' }));
    expect(error).toBeInstanceOf(RemoteError);
    expect([error.remoteName, error.message]).toEqual([
      'Error',
      'The command failed at the other end, which has reported it as send-1.',
    ]);
    expect(server.failures).toMatchObject([{ id: 'send-1', message: expect.any(Echo) }]);
    expect(String(server.failures[0].error)).toContain('secret');
  });

  test('a listed error crosses, and so does the lack of a handler', async () => {
    const { server, page } = await connect({ receive: [Echo], types: [SoldOut] }, { send: [Echo], types: [SoldOut] });
    await expect(page.bus.request(new Echo())).rejects.toBeInstanceOf(NoHandlerError);
    server.bus.handle(Echo, fail(new SoldOut('tea')));
    expect([await rejection(page.bus.request(new Echo())), server.failures]).toEqual([expect.any(SoldOut), []]);
  });

  test('a command that is refused is reported once, and its sender gets only the id', async () => {
    @Message('test.echo', { schema: z.object({ value: z.string('secret') }) })
    class Checked extends Echo {}
    const { server, page } = await connect({ receive: [Checked] }, { send: [Echo] });
    await expect(page.bus.request(new Echo(1), { id: 'a' })).rejects.toThrow(/^The command failed.* as a\.$/);
    expect(server.failures).toMatchObject([{ id: 'a', message: expect.any(RefusedInput) }]);
  });

  test.each([
    [undefined, {}],
    [['locale', 'absent'], { locale: 'de' }],
  ])('with `metadata` %p, only %p crosses, either way', async (metadata, expected) => {
    const both = { send: [Note], receive: [Note] };
    const { server, page } = await connect({ ...both, metadata }, both);
    for (const [from, to] of [
      [server, page],
      [page, server],
    ]) {
      to.bus.subscribe(Note, (_, context) => to.log.push(context.metadata), { once: true });
      from.bus.publish(new Note(), { metadata: { locale: 'de', token: 'secret', traceparent: '00-1-2-01' } });
      await until(() => to.log.length);
    }
    expect([page.log, server.log]).toEqual([[expected], [expected]]);
  });

  test.each([
    [Note, [undefined]],
    [{ type: Note, local: false as const }, [undefined]],
    [{ type: Note, filter: (_: object, { channel }: MessageContext) => channel !== 'bo' }, ['ada', undefined]],
  ])('of the entry %p, only the channels %p go out', async (entry, expected) => {
    const { server, page } = await connect({ send: [entry] }, { receive: [Note] });
    const here = heard(server.bus, Note, { channel: 'bo' });
    page.bus.subscribe(Note, (_, { channel }) => page.log.push(channel), { channel: ANY_CHANNEL });
    for (const channel of ['ada', 'bo', undefined]) server.bus.publish(new Note(), { channel });
    await until(() => page.notes.length);
    expect([page.log, here.length]).toEqual([expected, 1]);
  });

  test('trusted: true lets errors, metadata and channels cross', async () => {
    const { server, page } = await connect(
      { send: [Note], receive: [Echo], trusted: true },
      { send: [Echo], receive: [Note] },
    );
    page.bus.subscribe(Note, (_, { metadata }) => page.log.push(metadata), { channel: 'ada' });
    server.bus.publish(new Note(), { channel: 'ada', metadata: { a: 'b' } });
    server.bus.handle(Echo, fail(new Error('why')));
    await expect(page.bus.request(new Echo())).rejects.toThrow('why');
    expect([page.log, server.failures]).toEqual([[{ a: 'b' }], []]);
  });
});

test('a peer passes for no service, and cannot make the event of another look like a second copy', async () => {
  const [stranger, backend, onward] = [tap({ trusted: false }), tap(), tap()];
  const { bus, log } = await side(stranger, { receive: [Note] });
  await link(bus, backend, { receive: [Note] });
  await link(bus, onward, { send: [Note] });
  bus.subscribe(Note, (_, { service }) => log.push(service));
  const claims = [{ source: 'urn:bus:billing:1' }, { source: 'billing' }, { busvia: '["urn:bus:billing:1"]' }];
  for (const claim of claims) await stranger.receiver.event('test.note', cloudEvent(claim));
  await backend.receiver.event('test.note', cloudEvent(claims[0]));
  expect(log).toEqual([undefined, undefined, undefined, 'billing']);
  expect(onward.sent.map(({ payload }) => payload.includes('urn:bus:billing'))).toEqual([false, false, false, true]);
});

test('a forwarded event does not name the services that it came from', async () => {
  const [stranger, backend] = [tap({ trusted: false }), tap()];
  const { bus } = await side(stranger, { send: [Note] });
  await link(bus, backend, { receive: [Note] });
  await backend.receiver.event('test.note', cloudEvent({ source: 'urn:bus:billing:1', busvia: '["/billing/eu"]' }));
  expect(stranger.sent.map(({ payload }) => JSON.parse(payload).busvia)).toEqual(['["urn:bus::1"]']);
});

test('sockets with different lists of metadata are not sent the same packet', async () => {
  const { bus } = await side(tap(), {});
  const seen: unknown[] = [];
  for (const [at, options] of [{ trusted: true }, { metadata: ['a'] }, {}].entries()) {
    const [near, far] = (await socketPair()).map(webSocketTransport);
    await link(bus, far, { send: [Note], ...options });
    const page = await side(near, { receive: [Note], trusted: true });
    page.bus.subscribe(Note, (_, { metadata }) => (seen[at] = metadata));
  }
  bus.publish(new Note(), { metadata: { a: '1', b: '2' } });
  await until(() => seen.filter(Boolean).length === 3);
  expect(seen).toEqual([{ a: '1', b: '2' }, { a: '1' }, {}]);
});
