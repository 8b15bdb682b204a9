import { jetstream } from '@nats-io/jetstream';
import { deferred, until } from '../support/async.js';
import { deployment, textsOf } from '../support/jetstream.js';
import { describeWithNats, natsServer } from '../support/nats-server.js';
import { Note } from '../support/remote.js';

describeWithNats('an event whose handler hangs', () => {
  const server = natsServer();

  test('is reported, and is offered again once its link has closed', async () => {
    const { service, send, manager, stream } = deployment(server);
    await (await service('mail')).link.close();
    await (await manager()).consumers.update(stream, 'mail~~test~note', { ack_wait: 0.5e9 });
    const [first, hung] = [await service('mail'), deferred()];
    first.bus.subscribe(Note, () => hung.promise);
    const timers = jest.spyOn(globalThis, 'setTimeout');
    const expireWaits = () => timers.mock.calls.splice(0).forEach(([expire, ms]) => ms === 30_000 && expire());
    await send(1);
    await until(() => first.notes.length);
    expireWaits();
    expect(textsOf(first.failures)).toEqual([expect.stringContaining('for 30 s')]);

    const closed = first.link.close();
    expireWaits();
    await closed;
    // A replica in this process would first wait for the call that hangs, so as to run the event alone.
    const consumer = await jetstream(await server.connect()).consumers.get(stream, 'mail~~test~note');
    const again = await consumer.next({ expires: 20_000 }).finally(hung.resolve);
    expect([again?.redelivered, textsOf(first.failures)[1]]).toEqual([
      true,
      expect.stringContaining("1 of 'test.note'"),
    ]);
  });
});
