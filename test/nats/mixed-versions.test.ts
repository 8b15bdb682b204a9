// The released version runs in a process of its own, from its own commit.
import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { jetStreamTransport, natsTransport } from 'tsyringe-event-aggregator/nats';
import { portTransport } from 'tsyringe-event-aggregator/remote';
import { rejection, until } from '../support/async.js';
import { fail } from '../support/bus.js';
import { deployment, eventually, range, textsOf } from '../support/jetstream.js';
import { describeEachServer, natsServer, newPrefix } from '../support/nats-server.js';
import { checkout } from '../support/process.js';
import { afterTest, Echo, Note, side } from '../support/remote.js';

const PEER = join(__dirname, 'fixtures/released-peer.cjs');
let build: string;
beforeAll(
  () =>
    void (build = execFileSync(process.execPath, ['scripts/released-build.mjs'], {
      cwd: checkout,
      encoding: 'utf8',
    }).trim()),
  180_000,
);

const RICH = [new Date(5), new Map([[1n, Uint8Array.of(1, 2)]])];
const BOTH_WAYS = { send: [Note, Echo], receive: [Note, Echo] };

/** Events and commands, from each side to the other. On `ask` the peer asks this side, and publishes the answer. */
async function exchange({ bus, values, failures }: Awaited<ReturnType<typeof side>>) {
  expect(await bus.request(new Echo(RICH))).toEqual(RICH);
  expect(await rejection(bus.request(new Echo('fail')))).toMatchObject({
    name: 'RemoteError',
    remoteName: 'RangeError',
  });
  bus.handle(Echo, ({ value }) => value, { channel: 'new' });
  await bus.publishAsync(new Note({ ask: RICH }));
  await until(() => values().length === 2);
  expect([values()[1], failures]).toEqual([{ answered: RICH }, []]);
}

describeEachServer('the released version and this one', (program) => {
  const server = natsServer(program);
  async function released(transport: string, options: object) {
    const child = fork(PEER, [build, server.url, transport, JSON.stringify(options)]);
    afterTest(() => child.kill('SIGKILL'));
    await once(child, 'message');
    const handled: unknown[] = [];
    child.on('message', (value) => handled.push(value));
    return { handled, stop: () => (child.send('stop'), once(child, 'exit')) };
  }

  test.each([natsTransport, jetStreamTransport])('exchange events and commands both ways over %p', async (make) => {
    const prefix = newPrefix();
    await released(make.name, { service: 'old', prefix });
    const open = async (classes: object) => side(make(await server.connect(), { service: 'new', prefix }), classes);
    await exchange(await open(BOTH_WAYS));
  });

  test('share a service during a rolling deploy, which takes over its backlog, attempts and dead letters', async () => {
    const { service, send, prefix, manager, stream } = deployment(server);
    const old = await released('jetStreamTransport', { service: 'mail', prefix, maxAttempts: 2, backoffMs: 2000 });
    const { streams, consumers } = await manager();
    const stored = async (kind: string) =>
      Object.keys(
        (await streams.info(`${stream}_DEAD`, { subjects_filter: `${prefix}.${kind}.>` })).state.subjects ?? {},
      ).length;
    await send('fail');
    await eventually(async () => (await stored('dead')) && !(await stored('attempts')));
    const { created } = await consumers.info(stream, 'mail~~test~note');

    const first = await service('mail');
    await send(...range(300));
    await until(() => first.notes.length + old.handled.length >= 300);
    expect([...first.values(), ...old.handled].sort((a: any, b: any) => a - b)).toEqual(range(300));
    expect(Math.min(first.notes.length, old.handled.length)).toBeGreaterThan(0);
    await first.link.close();

    await send('fail');
    await eventually(() => stored('attempts'));
    await old.stop();
    await send('backlog');
    const { bus, log, letters, transport, values, failures } = await service('mail', { maxAttempts: 2 });
    const { unsubscribe } = bus.subscribe(
      Note,
      ({ value }, { attempt }) => value === 'fail' && (log.push(attempt), fail('no')()),
    );
    await eventually(async () => (await letters()).length === 2);
    unsubscribe();
    expect([log, await transport.replayDeadLetters()]).toEqual([[2], 2]);
    await eventually(() => values().length === 4);
    expect([values().sort(), textsOf(failures)]).toEqual([['backlog', 'fail', 'fail', 'fail'], ['no']]);
    expect((await consumers.info(stream, 'mail~~test~note')).created).toBe(created);
  });
});

test.each(['first', 'last'])(
  'a worker on the released version works with this one, which bridges %s',
  async (order) => {
    const worker = new Worker(PEER, { argv: [build] });
    afterTest(() => worker.terminate());
    if (order === 'last')
      await new Promise((resolve) => worker.on('message', (message) => message === 'ready' && resolve(message)));
    await exchange(await side(portTransport(worker), BOTH_WAYS));
  },
);
