import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { jetStreamTransport, natsTransport } from 'tsyringe-event-aggregator/nats';
import { Message } from 'tsyringe-event-aggregator/remote';
import { rejection, until } from '../support/async.js';
import { fail } from '../support/bus.js';
import { deployment, eventually, range, textsOf } from '../support/jetstream.js';
import {
  describeEachServer,
  describeNewestServer,
  freePorts,
  NatsServer,
  natsServer,
  PATIENT,
} from '../support/nats-server.js';
import { afterTest, Echo, Note, side } from '../support/remote.js';

const CONSUMER = 'mail~~test~note';
const login = (user: string) => ({ user, pass: 'secret' });

describeEachServer('permissions', (program) => {
  const [, documented] = /```text\n(permissions[^]*?)```/.exec(
    readFileSync(join(__dirname, '../../docs/nats.md'), 'utf8'),
  )!;
  const users = {
    admin: '',
    documented,
    mute: 'permissions { publish { deny: ["*.events.>", "*.commands.>"] } }',
    deaf: 'permissions { subscribe { deny: ["*.events.>", "*.commands.>"] } }',
    noAck: 'permissions { publish { deny: "$JS.ACK.>" } }',
    noPull: 'permissions { publish { deny: "$JS.API.CONSUMER.MSG.>" } }',
    noCreate: 'permissions { publish { deny: "$JS.API.CONSUMER.CREATE.>" } }',
    noStreams: 'permissions { publish { deny: "$JS.API.STREAM.CREATE.>" } }',
    noDelete: 'permissions { publish { deny: "$JS.API.CONSUMER.DELETE.>" } }',
    noReply: 'permissions { publish { deny: "_INBOX.>" } }',
  };
  const entries = Object.entries(users).map(([user, rest]) => `{\nuser: ${user}\npassword: secret\n${rest}\n}`);
  const server = natsServer(program, `authorization { users: [${entries.join(',')}] }`);
  const core = async (user: string, options: object) => side(natsTransport(await server.connect(login(user))), options);

  test('those that the docs list are enough for everything', async () => {
    const { service, send, stream } = deployment(server, 'bus', login('documented'));
    const mail = await service('mail', { maxAttempts: 2 });
    const { unsubscribe } = mail.bus.subscribe(Note, fail('no'));
    await send(1);
    await eventually(async () => (await mail.letters()).length);
    unsubscribe();
    await mail.transport.replayDeadLetters();
    const { streams } = await deployment(server, 'bus', login('admin')).manager();
    await eventually(async () => !(await streams.info(`${stream}_DEAD`)).state.messages);

    const [asking, serving] = [
      await core('documented', { send: [Echo, Note] }),
      await core('documented', { receive: [Echo, Note] }),
    ];
    const giveUp = new AbortController();
    serving.bus.handle(
      Echo,
      ({ value }, { signal }) =>
        value ?? new Promise(() => (signal.addEventListener('abort', serving.logs('aborted')), giveUp.abort())),
    );
    asking.bus.publish(new Note());
    expect(await asking.bus.request(new Echo(1))).toBe(1);
    await rejection(asking.bus.request(new Echo(), { signal: giveUp.signal }));
    await until(() => serving.log.length && serving.notes.length);
    await Promise.all([mail, asking, serving].map(({ link }) => link.close()));
    expect([mail, asking, serving].flatMap(({ failures }) => textsOf(failures))).toEqual(['no', 'no']);
  });

  test.each([
    ['admin', 1],
    ['noDelete', 2],
  ])('%s reads dead letters, which leaves %d consumers beside them for now', async (user, count) => {
    const { service, send, manager, dead } = deployment(server, undefined, login('admin'));
    const { bus, letters, failures } = await service('mail', { maxAttempts: 1 }, true, login(user));
    bus.subscribe(Note, fail('no'));
    await send(1);
    const { streams, consumers } = await manager();
    await eventually(async () => (await streams.info(dead)).state.first_seq === 2);
    expect([(await letters()).length, textsOf(failures)]).toEqual([1, ['no']]);
    expect(await consumers.list(dead).next()).toHaveLength(count);
  });

  test('a denied event on core NATS is reported once, even just before the link closes', async () => {
    const { bus, link, failures } = await core('mute', { send: [Note] });
    for (const n of range(3)) bus.publish(new Note(n));
    await link.close();
    expect(textsOf(failures)).toEqual([expect.stringContaining('no permission to publish to bus.events.test.note')]);
  });

  test('a denied command or JetStream event fails at its sender', async () => {
    const { service, subject } = deployment(server, undefined, login('mute'));
    await expect((await service('sender')).bus.publishAsync(new Note())).rejects.toThrow(
      `no permission to publish to ${subject}`,
    );
    await expect((await core('mute', { send: [Echo] })).bus.request(new Echo())).rejects.toThrow(
      'no permission to publish to bus.commands.test.echo',
    );
  });

  test('a denied subscription or reply is reported', async () => {
    expect(textsOf((await core('deaf', { receive: [Note] })).failures)).toEqual([
      expect.stringContaining('no permission to subscribe to bus.events.test.note'),
    ]);
    const [asking, serving] = [await core('admin', { send: [Echo] }), await core('noReply', { receive: [Echo] })];
    serving.bus.handle(Echo, () => 1);
    const giveUp = new AbortController();
    const asked = rejection(asking.bus.request(new Echo(), { signal: giveUp.signal }));
    await until(() => serving.failures.length);
    giveUp.abort();
    await asked;
    expect(textsOf(serving.failures)).toEqual([expect.stringContaining('no permission to publish to _INBOX.>')]);
  });

  test.each([
    ['noAck', '$JS.ACK'],
    ['noPull', '$JS.API.CONSUMER.MSG.NEXT'],
  ])('%s is reported with the permission', async (user, start) => {
    const { service, send, stream } = deployment(server, undefined, login('admin'));
    const { failures } = await service('mail', {}, true, login(user));
    await send(1, 2);
    await until(() =>
      textsOf(failures).some((text) => text.includes(`no permission to publish to ${start}.${stream}.${CONSUMER}`)),
    );
  });

  test('a link that may not make its consumer does not open, and one that may not make streams runs without places', async () => {
    const { service, send, stream } = deployment(server, undefined, login('admin'));
    await send(1);
    const { values, failures } = await service('mail', { from: 'start' }, true, login('noStreams'));
    await until(() => values().length);
    expect(textsOf(failures)).toEqual([expect.stringMatching(`${stream}_PLACES cannot be used.*no permission`)]);
    await expect(service('audit', {}, true, login('noCreate'))).rejects.toThrow(
      'no permission to publish to $JS.API.CONSUMER.CREATE',
    );
  });
});

describeEachServer('streams and consumers that an operator made', (program) => {
  const server = natsServer(program);
  async function prepared(given: { events?: any; dead?: any; consumer?: any }) {
    const made = deployment(server);
    const { prefix, stream, dead, deadSubjects, subject } = made;
    const own = (config: object = {}) => JSON.parse(JSON.stringify(config).replaceAll('PREFIX', prefix));
    const { streams, consumers } = await made.manager();
    await streams.add({ name: stream, subjects: [`${prefix}.events.>`], ...own(given.events) });
    await streams.add({ name: dead, subjects: deadSubjects, ...own(given.dead) });
    if (given.consumer)
      await consumers.add(stream, {
        durable_name: CONSUMER,
        filter_subject: subject,
        ack_policy: 'explicit',
        ...own(given.consumer),
      });
    return { ...made, consumers };
  }

  test.each([
    { events: { subjects: ['PREFIX.events.test.*'] } },
    { events: { retention: 'workqueue' } },
    { events: { retention: 'interest' } },
    { consumer: { filter_subject: 'PREFIX.events.>' } },
    { consumer: { filter_subject: '>' } },
    { consumer: { max_batch: 3, max_expires: 5e8, max_ack_pending: 5 } },
  ])('%j is used as it is', async (given) => {
    const { service, send, prefix, stream, consumers } = await prepared(given);
    const { connection, values, failures } = await service('mail');
    await connection.request(`${prefix}.events.test.other`, 'of another class', PATIENT);
    await send(...range(20));
    await until(() => values().length === 20);
    expect([values(), failures]).toEqual([range(20), []]);
    expect((await consumers.info(stream, CONSUMER)).config.max_ack_pending).toBe(
      given.consumer ? (given.consumer.max_ack_pending ?? 1000) : 10_000,
    );
  });

  test.each([
    [{ events: { subjects: ['PREFIX.events.shop.>'] } }, /does not hold \S+test.note: add that subject/],
    [{ dead: { subjects: ['PREFIX.dead.>', 'PREFIX.replay.>'] } }, /does not hold \S+attempts.>: add that subject/],
    [{ consumer: { deliver_subject: 'elsewhere' } }, /push consumer.*delete it/],
    [{ consumer: { headers_only: true } }, /headers_only.*delete it/],
    [{ events: { retention: 'workqueue' }, consumer: { filter_subject: 'PREFIX.events.>' } }, /would take other work/],
  ])('%j is refused, with the fix', async (given, text) => {
    await expect((await prepared(given)).service('mail')).rejects.toThrow(text);
  });

  test.each([
    [{ no_ack: true }, 'has no_ack'],
    [{ subjects: ['PREFIX.events.shop.>'] }, 'does not hold'],
  ])('a sender refuses a stream with %j', async (events, text) => {
    await expect((await prepared({ events })).service('sender')).rejects.toThrow(text);
  });

  test.each([
    [{ dead: { retention: 'interest' } }, /interest retention.*limits retention/],
    [{ dead: { retention: 'workqueue' } }, /work queue.*limits retention/],
    [{ dead: { max_age: 3600e9 } }, /dead letters expire: set it to 0/],
    [{ dead: { max_msgs: 100 } }, /set its discard to new/],
    [{ events: { storage: 'memory' } }, /use file storage/],
    [{ events: { max_msgs_per_subject: 10 } }, /max_msgs_per_subject.*-1/],
    [{ consumer: { max_deliver: 3 } }, /max_deliver 3.*-1/],
    [{ consumer: { ack_policy: 'all' } }, /ack_policy all/],
  ])('%j is reported, with the fix, and runs', async (given, text) => {
    const { service, send } = await prepared(given);
    const { values, failures } = await service('mail');
    await send(1);
    await until(() => values().length);
    expect(textsOf(failures)).toEqual([expect.stringMatching(text)]);
  });

  test('a consumer that its inactive_threshold removes comes back, and misses nothing', async () => {
    const { service, send, consumers, stream } = await prepared({
      consumer: { inactive_threshold: 3e9, deliver_policy: 'new' },
    });
    await (await service('mail')).link.close();
    await send(1);
    await eventually(async () => !(await consumers.list(stream).next()).length);
    const { values } = await service('mail');
    await until(() => values().length);
    expect(values()).toEqual([1]);
  });

  test('a handler may outlast a short ack_wait', async () => {
    const { service, send, consumers, stream } = await prepared({ consumer: { ack_wait: 3e9 } });
    const { bus, log } = await service('mail');
    bus.subscribe(Note, async () => log.push(await delay(4000)));
    await send(1);
    await until(() => log.length);
    expect((await consumers.info(stream, CONSUMER)).delivered.consumer_seq).toBe(1);
  });

  test('an event that is too large for its stream is a RangeError at once', async () => {
    const { bus } = await (await prepared({ events: { max_msg_size: 1000 } })).service('sender');
    expect((await rejection(bus.publishAsync(new Note('x'.repeat(1000))))).cause).toBeInstanceOf(RangeError);
  });
});

/** Gives a hub with the domain `hub`, and a connection to its leaf node. */
async function hubAndLeaf(program: string) {
  const [port] = await freePorts(1);
  const hub = await new NatsServer(
    program,
    `jetstream { domain: hub }\nleafnodes { listen: "127.0.0.1:${port}" }`,
  ).start();
  afterTest(() => hub.stop());
  const leaf = await new NatsServer(
    program,
    `jetstream { domain: leaf }\nleafnodes { remotes: [{ url: "nats://127.0.0.1:${port}" }] }`,
  ).start();
  afterTest(() => leaf.stop());
  const connection = await leaf.connect();
  await eventually(() => connection.request('$JS.hub.API.INFO').catch(() => false));
  return { hub, leaf, connection };
}

describeEachServer('a server with limits of its own', (program) => {
  test.each([
    'jetstream { limits { max_ack_pending: 7, max_request_batch: 3 } }',
    'accounts { A { jetstream { max_ack_pending: 7, max_consumers: 5 }, users: [{ user: a, password: secret }] } }\nno_auth_user: a',
  ])('%s is kept to', async (config) => {
    const server = await new NatsServer(program, config).start();
    afterTest(() => server.stop());
    const { service, send } = deployment(server);
    const { values, failures } = await service('mail');
    await send(...range(30));
    await until(() => values().length === 30);
    expect(failures).toEqual([]);
  });

  test("a leaf node reaches its hub's streams by `domain`", async () => {
    const { hub, connection } = await hubAndLeaf(program);
    const { values } = await side(jetStreamTransport(connection, { service: 'mail', domain: 'hub' }), {
      receive: [Note],
    });
    const atHub = deployment(hub, 'bus');
    await atHub.send(1);
    await until(() => values().length);
    expect((await (await atHub.manager()).consumers.list('BUS').next()).map(({ name }) => name)).toEqual([CONSUMER]);
  });
});

describeNewestServer('the limits and settings of a recent server', (program) => {
  const server = natsServer(program);

  test('a dead letter of 850 kB is read and replayed from a leaf node', async () => {
    const { hub, leaf } = await hubAndLeaf(program);
    const mail = await deployment(leaf, 'bus').service('mail', { domain: 'hub', maxAttempts: 1 });
    mail.bus.subscribe(Note, fail('no'), { once: true });
    await deployment(hub, 'bus').send('x'.repeat(850_000));
    await eventually(async () => (await mail.letters()).length);
    expect(JSON.parse((await mail.letters())[0].payload).data.value).toHaveLength(850_000);
    expect(await mail.transport.replayDeadLetters()).toBe(1);
    await until(() => mail.notes.length === 2);
    expect(textsOf(mail.failures)).toEqual(['no']);
  });

  test('21 services may receive 50 classes each', async () => {
    const { prefix, stream, manager } = deployment(server);
    const receive = range(50).map((n) => {
      class Numbered {}
      Message(`test.class-${n}`)(Numbered);
      return Numbered;
    });
    const connection = await server.connect();
    for (const n of range(21)) {
      const { link } = await side(jetStreamTransport(connection, { service: `s${n}`, prefix }), { receive });
      await link.close();
    }
    expect((await (await manager()).streams.info(stream)).state.consumer_count).toBe(1050);
  }, 120_000);

  test("a link that is over the max_consumers of an operator's stream names the fix", async () => {
    const { service, manager, stream, prefix } = deployment(server);
    await (await manager()).streams.add({ name: stream, subjects: [`${prefix}.events.>`], max_consumers: 1 });
    await service('mail');
    await expect(service('audit')).rejects.toThrow('raise the max_consumers');
  });

  test('a subject_transform is reported to senders and receivers, with the fix', async () => {
    const { service, manager, stream, prefix, subject } = deployment(server);
    const subject_transform = { src: `${prefix}.events.>`, dest: 'archive.>' };
    await (await manager()).streams.add({ name: stream, subjects: [`${prefix}.events.>`], subject_transform });
    for (const name of ['sender', 'mail'])
      expect(textsOf((await service(name)).failures)).toEqual([
        expect.stringMatching(`renames ${subject}.*remove the transform`),
      ]);
  });

  test('a paused consumer is reported once, at opening or later, and goes on when it is resumed', async () => {
    const { service, send, manager, stream } = deployment(server);
    const running = await service('mail', { maxAgeMs: 20_000 });
    const { consumers } = await manager();
    await consumers.pause(stream, CONSUMER, new Date(Date.now() + 3600_000));
    const opened = await service('mail');
    await until(() => running.failures.length);
    await send(1);
    await consumers.resume(stream, CONSUMER);
    await until(() => running.notes.length + opened.notes.length);
    for (const { failures } of [running, opened])
      expect(textsOf(failures)).toEqual([expect.stringMatching(/is paused until.*resume it/)]);
  });
});
