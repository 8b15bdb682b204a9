import { isPending, deferred, until } from '../support/async.js';
import { never } from '../support/bus.js';
import { cloudEvent, Echo } from '../support/remote.js';
import { closeCodeOf, frame, serve } from '../support/sockets.js';

/** A page that cancels each of its commands. The clock moves only when the test says so. */
async function cancellingPage(handler: (signal: AbortSignal) => unknown) {
  const server = await serve();
  const signals: AbortSignal[] = [];
  server.bus.handle(Echo, (_, { signal }) => (signals.push(signal), handler(signal)));
  const socket = await server.connect();
  const clock = jest.spyOn(Date, 'now').mockReturnValue(Date.now());
  let tickets = 0;
  const cancel = (ticket: string) => socket.send(frame({ kind: 'cancel', ticket, why: 'abort' }));
  function askAndCancel() {
    const ticket = String(++tickets);
    socket.send(frame({ kind: 'command', name: 'test.echo', ticket }, cloudEvent({ type: 'test.echo' })));
    cancel(ticket);
  }
  socket.send(frame({ kind: 'open' }));
  return {
    ...server,
    socket,
    signals,
    cancel,
    advance: (ms: number) => clock.mockReturnValue(Date.now() + ms),
    async send(count: number) {
      for (let n = 0; n < count; n++) askAndCancel();
      await until(() => signals[tickets - 1]?.aborted || server.failures.length);
    },
  };
}

test('cancelled commands whose handlers run on count towards the limit, however often they are cancelled', async () => {
  const { send, cancel, advance, socket, signals, reasons } = await cancellingPage(never);
  await send(1000);
  advance(1000);
  const code = closeCodeOf(socket);
  cancel('1');
  await send(1);
  expect([reasons(), signals.length]).toEqual([[expect.stringContaining('in their handlers')], 1000]);
  expect(await code).toBe(4005);
});

test('a page may cancel more than the limit at once, if the handlers take a moment to stop', async () => {
  const stopped = deferred();
  const { send, advance, bus, links, signals, reasons } = await cancellingPage((signal) =>
    stopped.promise.then(() => signal.throwIfAborted()),
  );
  await send(1100);
  stopped.resolve();
  await bus.drain();
  advance(1000);
  await send(1);
  expect([reasons(), signals.length, await isPending(links[0].closed)]).toEqual([[], 1101, true]);
});

test('a link does not wait for a cancelled command once its bus is disposed', async () => {
  const { send, bus, links, reasons } = await cancellingPage(never);
  await send(1);
  bus.dispose();
  expect([await isPending(links[0].stopReceiving()), reasons()]).toEqual([false, []]);
});
