import { natsTransport } from 'tsyringe-event-aggregator/nats';
import { turn, until } from '../support/async.js';
import { textsOf } from '../support/jetstream.js';
import { describeWithNats, natsServer, newPrefix } from '../support/nats-server.js';
import { Note, side } from '../support/remote.js';

describeWithNats('when a connection to core NATS is lost', () => {
  const server = natsServer();

  test('the events that the server had not confirmed are reported, and no others', async () => {
    const connection = await server.connect();
    const { bus, link, failures } = await side(natsTransport(connection, { prefix: newPrefix() }), { send: [Note] });
    bus.publish(new Note('confirmed'));
    await turn();
    await connection.flush();
    await turn();

    const killed = server.kill();
    for (const n of [1, 2, 3]) bus.publish(new Note(n));
    await killed;
    await until(() => failures.length, 5000);
    await link.close();
    expect(textsOf(failures)).toEqual([expect.stringContaining('3 events may be lost')]);
  });
});
