import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { jetstream } from '@nats-io/jetstream';
import { headers } from '@nats-io/transport-node';
import { deployment, eventually, textsOf } from '../support/jetstream.js';
import { describeEachServer, NatsServer } from '../support/nats-server.js';
import { afterTest, Note } from '../support/remote.js';

const fixture = (path: string) => JSON.parse(readFileSync(join(__dirname, path), 'utf8'));
const CONSUMER = 'mail~eu~~test~note';

// Users have these in their streams. A fixture is never changed: a new format gets a new file.
describeEachServer('what earlier releases stored', (program) => {
  const formatOne = fixture('../remote/fixtures/format-1/jetstream.json');
  const records = fixture('fixtures/records.json');

  async function restored() {
    const server = await new NatsServer(program).start();
    afterTest(() => server.stop());
    const { service, manager } = deployment(server, 'bus');
    const [{ streams, consumers }, client] = [await manager(), jetstream(await server.connect())];
    const store = ({ subject, header, data }: any) => {
      const given = headers();
      for (const [name, value] of Object.entries<string>(header)) given.set(name, value);
      return client.publish(subject, data, { headers: given });
    };
    for (const config of formatOne.streams) await streams.add(config);
    for (const { stream, config } of formatOne.consumers) await consumers.add(stream, config);
    for (const message of formatOne.messages) await store(message);
    return { streams, consumers, client, store, open: (listening = true) => service('mail.eu', {}, listening) };
  }

  test('the streams, consumers and dead letters of format 1 open unchanged', async () => {
    const { open, streams, consumers } = await restored();
    const configs = async () => [
      (await streams.info('BUS')).config,
      (await streams.info('BUS_DEAD')).config,
      (await consumers.info('BUS', CONSUMER)).config,
      (await consumers.info('BUS_DEAD', 'mail~eu')).config,
    ];
    const before = await configs();
    const { transport, letters, values } = await open();
    expect(await letters()).toEqual([
      { type: 'test.note', payload: formatOne.messages[1].data, error: 'Note failed in send ("no mailbox").' },
    ]);
    await eventually(() => values().length === 2);
    await transport.replayDeadLetters();
    await eventually(() => values().length === 3);
    expect([values().sort(), await configs()]).toEqual([['dead', 'missed', 'replayed'], before]);
  });

  test.each(['0.1', '0.2'])('the failed attempts that %s counted still count', async (release) => {
    const { open, client, store } = await restored();
    const failed = (await (await client.consumers.get('BUS', CONSUMER)).next())!;
    const record = records[`attempts of ${release}`];
    await store({ ...record, subject: record.subject.replace('<time>', failed.timestampNanos) });
    const { bus, log } = await open(false);
    bus.subscribe(Note, ({ value }, { attempt }) => value === 'missed' && log.push(attempt));
    failed.nak();
    await eventually(() => log.length);
    expect(log).toEqual([3]);
  });

  test('a deleted consumer goes on from the checkpoint that 0.2 stored', async () => {
    const { open, streams, consumers, store } = await restored();
    await streams.add(records['checkpoint stream of 0.2']);
    await store(records['checkpoint of 0.2']);
    await consumers.delete('BUS', CONSUMER);
    await store({
      ...formatOne.messages[0],
      header: {},
      data: formatOne.messages[0].data.replaceAll('missed', 'next'),
    });
    const { values, failures } = await open();
    await eventually(() => values().length === 2);
    expect([values().sort(), textsOf(failures)]).toEqual([
      ['next', 'replayed'],
      [expect.stringContaining('is made again from message 2')],
    ]);
  });
});
