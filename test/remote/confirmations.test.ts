import { once } from 'node:events';
import { type Endpoint, type Receiver, webSocketTransport } from 'tsyringe-event-aggregator/remote';
import { isPending, rejection, until } from '../support/async.js';
import { cloudEvent, Note, side } from '../support/remote.js';
import { frame, socketPair } from '../support/sockets.js';

afterEach(() => jest.useRealTimers());

/** A server's end that sends as a relay does, which deletes an event's row when `publish` has resolved. */
async function relaying(trusted = false) {
  const [near, far] = await socketPair();
  jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] });
  const inner = webSocketTransport(far);
  let endpoint!: Endpoint;
  const open = async (receiver: Receiver) => (endpoint = await inner.open(receiver));
  const server = await side({ ...inner, open }, { trusted });
  const packet = { name: 'test.note', id: '1', payload: cloudEvent(), isKept: true };
  return {
    ...server,
    near,
    far,
    send: async () => endpoint.publish(packet),
    async answer(kind: string) {
      near.send(frame({ kind }));
      await once(far, 'message');
    },
  };
}

describe("a relay's event on a socket", () => {
  test('is sent once the other end has read it, and its answers do not count as a flood', async () => {
    const { near, far, send, failures } = await relaying();
    let frames = 0;
    far.on('message', () => frames++);
    const page = await side(webSocketTransport(near), { receive: [Note] });
    await until(() => frames);
    await send();
    expect(page.notes).toHaveLength(1);
    // These use up all but a few of the messages that it may send at once.
    frames = 0;
    for (let n = 0; n < 4990; n++) near.send(frame({ kind: 'pong' }));
    await until(() => frames === 4990);
    for (let n = 0; n < 20; n++) await send();
    expect([page.notes.length, failures]).toEqual([21, []]);
  });

  test('is not sent if the connection breaks before that', async () => {
    const { near, send, answer } = await relaying();
    await answer('open');
    const sent = rejection(send());
    near.terminate();
    expect((await sent).message).toContain('not confirmed');
  });

  test('is not confirmed by the answer to an earlier ping', async () => {
    const { send, answer } = await relaying();
    await answer('open');
    jest.advanceTimersByTime(30_000);
    const sent = send();
    await answer('pong');
    expect(await isPending(sent)).toBe(true);
    await answer('pong');
    await sent;
  });

  test('is not sent if no answer comes, nor again until one does', async () => {
    const { send, answer } = await relaying(true);
    await answer('open');
    const sent = rejection(send());
    jest.advanceTimersByTime(30_000);
    expect((await sent).message).toContain('not confirmed');
    await expect(send()).rejects.toThrow('not sent yet');
    await answer('pong');
    await Promise.all([send(), answer('pong')]);
  });
});
