import { headers, type Msg } from '@nats-io/transport-node';
import { CloudEvent, HTTP } from 'cloudevents';
import { ANY_CHANNEL } from 'tsyringe-event-aggregator';
import { jetStreamTransport, natsTransport } from 'tsyringe-event-aggregator/nats';
import { until } from '../support/async.js';
import { fail } from '../support/bus.js';
import { deployment, eventually } from '../support/jetstream.js';
import { describeWithNats, natsServer, newPrefix } from '../support/nats-server.js';
import { Note, side } from '../support/remote.js';

/** The official SDK's binary mode, as a NATS message. */
function binary(event: CloudEvent<unknown>) {
  const message = HTTP.binary(event);
  const header = headers();
  for (const [name, value] of Object.entries(message.headers)) header.set(name, encodeURI(String(value)));
  return [message.body as string, { headers: header }] as const;
}

describeWithNats('CloudEvents on NATS', () => {
  const server = natsServer();

  test.each([natsTransport, jetStreamTransport])(
    '%p sends the content type, and takes its event back in binary mode',
    async (make) => {
      const [from, to] = [newPrefix(), newPrefix()];
      const gateway = await server.connect();
      const seen: Msg[] = [];
      gateway.subscribe(`${from}.events.>`, {
        callback(_, message) {
          seen.push(message);
          gateway.publish(
            `${to}.events.test.note`,
            ...binary(new CloudEvent({ ...message.json<object>(), subject: 'a b' })),
          );
        },
      });
      await gateway.flush();
      const right: any = await side(make(await server.connect(), { service: 'right', prefix: to }), {
        receive: [Note],
        around: ({ source, time, subject }, deliver) => (right.log.push({ source, time, subject }), deliver(right.bus)),
      });
      right.bus.subscribe(
        Note,
        ({ value }: Note, { id, channel, metadata }: any) => right.log.push({ value, id, channel, metadata }),
        { channel: ANY_CHANNEL },
      );
      const left = await side(make(await server.connect(), { service: 'left', prefix: from }), { send: [Note] });
      const envelope = { id: '100% é', channel: 7, metadata: { user: 'é "x"' } };
      await left.bus.publishAsync(new Note(new Date(5)), envelope);
      await until(() => right.log.length === 2);

      const { source, time, datacontenttype } = seen[0].json<any>();
      expect([seen[0].headers!.get('Content-Type'), datacontenttype]).toEqual([
        'application/cloudevents+json',
        'application/json',
      ]);
      expect(right.log).toEqual([
        // The id is the caller's, so the CloudEvent's source also names the class.
        { source: /^(.*)#test.note$/.exec(source)![1], time, subject: 'a b' },
        { value: new Date(5), ...envelope },
      ]);
    },
  );

  test.each([
    ['"%22a%20b%22"', 'a b'],
    ['"\\"a b\\""', 'a b'],
    ['"7"', 7],
    ['"a b"', 'a b'],
  ])('a header may be in quotes, and is then percent-decoded once: the channel %s', async (given, channel) => {
    const [prefix, connection] = [newPrefix(), await server.connect()];
    const { bus, log, failures } = await side(natsTransport(connection, { prefix }), { receive: [Note] });
    bus.subscribe(Note, (_, { id, channel }) => log.push([id, channel]), { channel: ANY_CHANNEL });
    const header = headers();
    const attributes = {
      specversion: '"1.0"',
      type: '"test.note"',
      source: '/x',
      id: '"a \\"b\\" %2541"',
      buschannel: given,
    };
    for (const [name, value] of Object.entries(attributes)) header.set(`ce-${name}`, value);
    connection.publish(`${prefix}.events.test.note`, '{"value":1}', { headers: header });
    await until(() => log.length + failures.length);
    expect([log, failures]).toEqual([[['a "b" %41', channel]], []]);
  });

  test('a dead letter in binary mode is replayed whole', async () => {
    const { service, subject } = deployment(server);
    const { bus, connection, letters, transport, log } = await service('mail', { maxAttempts: 1 });
    bus.subscribe(Note, ({ value }, { id, service }) => log.push([value, id, service]) === 1 && fail('no')());
    connection.publish(
      subject,
      ...binary(new CloudEvent({ type: 'test.note', source: '/sdk', id: 'x', data: { value: 1 } })),
    );
    await eventually(async () => (await letters()).length);
    await transport.replayDeadLetters();
    await until(() => log.length === 2);
    expect(log).toEqual(Array(2).fill([1, 'x', '/sdk']));
  });
});
