import { NoHandlerError } from 'tsyringe-event-aggregator';
import { natsTransport } from 'tsyringe-event-aggregator/nats';
import { rejection } from '../support/async.js';
import { describeWithNats, natsServer, newPrefix } from '../support/nats-server.js';
import { cloudEvent, Echo, side } from '../support/remote.js';

describeWithNats('a command that is declined', () => {
  const server = natsServer();

  /** One subscription plays all the responders, so that chance has no part. */
  async function ask(responders: number, declines: number) {
    const [prefix, connection] = [newPrefix(), await server.connect()];
    let asked = 0;
    connection.subscribe(`${prefix}.commands.test.echo`, {
      callback(_, message) {
        const type = ++asked > declines ? 'test.echo.reply' : 'test.echo.unhandled';
        message.respond(cloudEvent({ type, source: `/${asked % responders}`, data: 'found' }));
      },
    });
    const { bus } = await side(natsTransport(connection, { prefix }), { send: [Echo] });
    return bus.request(new Echo());
  }

  test('1,000 times, by a hundred responders, still finds the one with its handler', async () => {
    expect(await ask(100, 1000)).toBe('found');
  });

  test('by all says how often it was tried, that it has not run, and what to do', async () => {
    const error = await rejection(ask(2, Infinity));
    expect(error).toBeInstanceOf(NoHandlerError);
    expect(error.message).toMatch(/has not run.*48 times.*2 responders.*channel.*send it again/);
  });
});
