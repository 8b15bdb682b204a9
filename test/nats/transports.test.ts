import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { build } from 'esbuild';
import { jetStreamTransport, natsTransport } from 'tsyringe-event-aggregator/nats';
import { transportConformance } from 'tsyringe-event-aggregator/testing';
import { until } from '../support/async.js';
import { describeWithNats, NatsServer, natsServer, newPrefix } from '../support/nats-server.js';
import { checkout, runNode } from '../support/process.js';
import { afterTest, cloudEvent, Echo, link, Note, side } from '../support/remote.js';

describeWithNats.each([
  ['core NATS', natsTransport],
  ['JetStream', jetStreamTransport],
])('%s', (_, make: any) => {
  const server = natsServer();
  let prefix: string;
  beforeEach(() => void (prefix = `${newPrefix()}.app`));
  const transport = async (service?: string) => make(await server.connect(), { prefix, service });

  for (const { name, run } of transportConformance(async () => [await transport('left'), await transport('right')]))
    test(name, run);

  test('replicas split the events, a second service gets them all, and the sender’s replicas none', async () => {
    const options = { send: [Note], receive: [Note] };
    const names = ['shop', 'shop', 'mail.eu', 'mail.eu', 'audit'];
    const [shop, twin, first, second, audit] = await Promise.all(
      names.map(async (name) => side(await transport(name), options)),
    );
    const all = [...Array(400).keys()];
    await Promise.all(all.map((n) => shop.bus.publishAsync(new Note(n))));
    await until(() => audit.notes.length === 400 && first.notes.length + second.notes.length === 400);
    await twin.link.close();
    expect([...first.values(), ...second.values()].sort((a, b) => a - b)).toEqual(all);
    expect(Math.min(first.notes.length, second.notes.length)).toBeGreaterThan(0);
    expect([audit.values(), shop.values(), twin.values()]).toEqual([all, all, []]);
  });

  test('with local: false each event comes back to one replica', async () => {
    const options = { send: [{ type: Note, local: false as const }], receive: [Note] };
    const replicas = [await side(await transport('jobs'), options), await side(await transport('jobs'), options)];
    for (let n = 0; n < 100; n++) await replicas[0].bus.publishAsync(new Note(n));
    const values = () => replicas.flatMap((replica) => replica.values()).sort((a, b) => a - b);
    await until(() => values().length >= 100);
    expect(values()).toEqual([...Array(100).keys()]);
  });

  test.each(['sender', 'receiver'])(
    'a %s that is bridged twice has each event handled once, everywhere',
    async (twice) => {
      const options = { send: [Note], receive: [Note] };
      const names = ['sender', 'receiver', 'third'];
      // Without a service, each of a bus's links on core NATS gets every event.
      const open = (name: string) => transport(make === natsTransport ? undefined : name);
      const sides = await Promise.all(names.map(async (name) => side(await open(name), options)));
      await link(sides[names.indexOf(twice)].bus, await open(twice), options);
      for (const n of [1, 2, 3]) {
        await sides[0].bus.publishAsync(new Note(n));
        await until(() => sides.every(({ values }) => values().includes(n)));
      }
      await Promise.all(sides.map(({ link }) => link.close()));
      expect(sides.map(({ values }) => values())).toEqual(Array(3).fill([1, 2, 3]));
    },
  );

  test('a command has one responder, whatever the services', async () => {
    let calls = 0;
    for (const name of ['a', 'b'])
      (await side(await transport(name), { receive: [Echo] })).bus.handle(Echo, () => ++calls);
    const { bus } = await side(await transport('c'), { send: [Echo] });
    for (let n = 1; n <= 20; n++) expect(await bus.request(new Echo())).toBe(n);
  });

  test('another program meets it on the documented subjects', async () => {
    const other = await server.connect();
    const subjects: string[] = [];
    other.subscribe(`${prefix}.events.>`, { callback: (_, { subject }) => void subjects.push(subject) });
    await other.flush();
    const { bus, values, failures } = await side(await transport('ours'), { send: [Note], receive: [Note, Echo] });
    bus.handle(Echo, ({ value }) => value + 1);
    await bus.publishAsync(new Note('ours'), { channel: 'a.b', id: 'c' });
    await until(() => subjects.length);
    for (const payload of ['{broken', cloudEvent()]) other.publish(`${prefix}.events.test.note`, payload);
    const reply = await other.request(`${prefix}.commands.test.echo`, cloudEvent({ type: 'test.echo' }), {
      timeout: 20_000,
    });
    await until(() => values().length);
    expect([subjects[0], values(), failures.length]).toEqual([`${prefix}.events.test.note`, [1], 1]);
    expect(reply.json()).toMatchObject({ type: 'test.echo.reply', data: 2 });
  });

  test('a send while disconnected is a failure, and the link works again afterwards', async () => {
    const own = await new NatsServer().start();
    afterTest(() => own.stop());
    const connection = await own.connect();
    const { bus, values } = await side(make(connection, { service: 'a' }), {
      send: [{ type: Note, local: false }, Echo],
      receive: [Note],
    });
    const states: string[] = [];
    void (async () => {
      for await (const { type } of connection.status()) states.push(type);
    })();
    await own.kill();
    await until(() => states.includes('disconnect'));
    await expect(bus.publishAsync(new Note('lost'))).rejects.toThrow('the NATS connection is down');
    await expect(bus.request(new Echo())).rejects.toThrow('the NATS connection is down');
    await expect(side(make(connection, { service: 'b' }), {})).rejects.toThrow('the link cannot open');
    await own.start();
    await until(() => states.includes('reconnect'));
    await bus.publishAsync(new Note('back'));
    await until(() => values().length);
    expect(values()).toEqual(['back']);
  });

  test('a connection that closes first rejects the pending requests, and the link still closes', async () => {
    const responder = await side(await transport('b'), { receive: [Echo] });
    const connection = await server.connect();
    const { bus, link } = await side(make(connection, { prefix, service: 'a' }), { send: [Echo], receive: [Note] });
    responder.bus.handle(Echo, () => connection.close());
    await expect(bus.request(new Echo())).rejects.toThrow('connection closed');
    expect((await link.closed)!.message).toContain('connection closed');
    await link.close();
  });

  test.each([{ service: 'a b' }, { service: 'a', prefix: 'x.>' }, { service: 'a', queue: 1 }])(
    'refuses %p',
    async (options) => {
      const connection = await server.connect();
      expect(() => make(connection, options)).toThrow(/Transport\(\)/);
      expect(() => make(Promise.resolve(connection), { service: 'a' })).toThrow('await connect()');
    },
  );
});

test('/nats loads without the JetStream package', async () => {
  const script = "require('tsyringe-event-aggregator/nats'); console.log(Object.keys(require.cache).join())";
  const { stdout } = await runNode('-e', script);
  expect(new Set(stdout.match(/@nats-io.(jetstream|transport-node)/g))).toEqual(new Set(['@nats-io/transport-node']));
});

test('a JetStream transport without that package names the fix', async () => {
  const script = `
    const Module = require('node:module');
    const load = Module._load;
    Module._load = (name, ...rest) => load(name === '@nats-io/jetstream' ? 'not-installed' : name, ...rest);
    const { jetStreamTransport } = require('tsyringe-event-aggregator/nats');
    jetStreamTransport({ publish() {}, status() {} }, { service: 'a' }).open().catch(({ message }) => console.log(message));`;
  expect((await runNode('-e', script)).stdout).toContain('npm install @nats-io/jetstream');
});

test.each(['cjs', 'esm'])(
  'a bundle of the %s build has that package if it is installed, and builds without',
  async (kind) => {
    const bundle = async (folder: string) => {
      const { metafile } = await build({
        entryPoints: [join(folder, 'dist', kind, 'nats/index.js')],
        bundle: true,
        write: false,
        metafile: true,
        platform: 'node',
        external: ['@nats-io/transport-node', 'tsyringe', 'reflect-metadata'],
      });
      return Object.keys(metafile.inputs).some((path) => path.includes('@nats-io/jetstream'));
    };
    const elsewhere = mkdtempSync(join(tmpdir(), 'bundle-'));
    afterTest(() => rmSync(elsewhere, { recursive: true }));
    cpSync(join(checkout, 'dist', kind), join(elsewhere, 'dist', kind), { recursive: true });
    expect([await bundle(checkout), await bundle(elsewhere)]).toEqual([true, false]);
  },
);

describeWithNats('core NATS without a service', () => {
  const server = natsServer();

  test('gives each link every event but its own', async () => {
    const sides = await Promise.all(
      [0, 1, 2].map(async () => side(natsTransport(await server.connect()), { send: [Note], receive: [Note] })),
    );
    sides.forEach(({ bus }, n) => bus.publish(new Note(n)));
    await until(() => sides.every(({ notes }) => notes.length >= 3));
    await Promise.all(sides.map(({ link }) => link.close()));
    expect(sides.map(({ values }) => values().sort())).toEqual(Array(3).fill([0, 1, 2]));
  });

  test('refuses to buffer more than 64 MiB', async () => {
    const { bus, failures } = await side(natsTransport(await server.connect()), { send: [Note] });
    for (let n = 0; n < 70; n++) bus.publish(new Note('x'.repeat(1_000_000)));
    expect(failures.map(({ error }: any) => error.name)).toEqual(['QueueFullError', 'QueueFullError']);
  });
});
