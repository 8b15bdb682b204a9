import { bridge, portTransport, webSocketTransport } from 'tsyringe-event-aggregator/remote';
import { heard } from '../support/bus.js';
import { side } from '../support/remote.js';
import { ownPorts, socketPair } from '../support/sockets.js';
import { emptied, Placed, replica, rowCount } from './app.js';
import { afterTest, eventually } from './databases.js';
import { describeEachStoreAndMemory } from './memory.js';

describeEachStoreAndMemory((newDatabase) => {
  async function relayOver(transport: Parameters<typeof bridge>[1]) {
    const database = await newDatabase();
    const app = await replica(database);
    const link = await bridge(app.bus, app.outbox.relay(transport, { name: 'out' }), { send: [Placed] });
    afterTest(link.close);
    return { ...app, database };
  }

  test.each([
    ['a socket', async () => (await socketPair()).map(webSocketTransport)],
    ["a port of the user's own", async () => ownPorts().map(portTransport)],
  ])('a relay over %s keeps its row until the other end has answered', async (_, transports) => {
    const [near, far] = await transports();
    const { bus, database, errors } = await relayOver(near);
    await bus.publishAsync(new Placed(1));
    await eventually(async () => errors().length || !(await rowCount(database)));
    expect([await rowCount(database), errors()]).toEqual([1, [expect.stringContaining('was not sent')]]);
    const arrived = heard((await side(far, { receive: [Placed] })).bus, Placed);
    await emptied(database);
    await eventually(() => arrived.length);
    expect(arrived).toEqual([new Placed(1)]);
  });

  test('a relay keeps the row of an event that its socket is too late for', async () => {
    const [near, far] = await socketPair();
    await side(webSocketTransport(near), { receive: [Placed] });
    const inner = webSocketTransport(far);
    let offers = 0;
    const { bus, database } = await relayOver({
      ...inner,
      async open(receiver) {
        const endpoint = await inner.open(receiver);
        return { ...endpoint, publish: (packet) => (far.terminate(), offers++, endpoint.publish(packet)) };
      },
    });
    await bus.publishAsync(new Placed(1));
    await eventually(() => offers && !bus.inspect().subscriptions.some(({ message }) => message === 'Placed'));
    expect(await rowCount(database)).toBe(1);
  });
});
