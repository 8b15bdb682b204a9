import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { connect, type ConnectionOptions, type NatsConnection } from '@nats-io/transport-node';

function find(...args: string[]) {
  const script = join(__dirname, '../../scripts/nats-server.mjs');
  const found = spawnSync(process.execPath, [script, ...args], { encoding: 'utf8' });
  if (found.status === 0) return found.stdout.trim();
  if (process.env.CI) throw new Error(found.stderr);
  process.stderr.write(`\nSKIPPING NATS TESTS. ${found.stderr}\n`);
  return undefined;
}
const oldest = find();

/** `describe`, or `describe.skip` where there is no server. In CI that is an error instead. */
export const describeWithNats = oldest ? describe : describe.skip;

function describeServer(program: string | undefined, title: string, body: (program: string) => void) {
  const version = program && spawnSync(program, ['--version'], { encoding: 'utf8' }).stdout.trim();
  (program ? describe : describe.skip)(`${title} (${version})`, () => body(program!));
}

/** A `describe` for the oldest server that is supported, and one for a newer. */
export function describeEachServer(title: string, body: (program: string) => void) {
  for (const program of [oldest, find('--newer')]) describeServer(program, title, body);
}

/** A `describe` for server 2.15 or later. */
export function describeNewestServer(title: string, body: (program: string) => void) {
  describeServer(find('--newest'), title, body);
}

/** A server with JetStream, on a free loopback port and a temporary folder. */
export class NatsServer {
  port = -1;
  private folder: string | undefined;
  private child: ChildProcess | undefined;
  private connections: NatsConnection[] = [];

  constructor(
    private readonly program = oldest!,
    private readonly config = '',
  ) {}

  get url() {
    return `127.0.0.1:${this.port}`;
  }

  /** After `kill` it comes back on the same port, with the same streams. */
  async start(jetstream = true) {
    this.folder ??= mkdtempSync(join(tmpdir(), 'nats-'));
    const args = ['-a', '127.0.0.1', '-p', String(this.port), ...(jetstream ? ['-js', '-sd', this.folder] : [])];
    if (this.config) {
      writeFileSync(join(this.folder, 'server.conf'), this.config);
      args.push('-c', join(this.folder, 'server.conf'));
    }
    const child = (this.child = spawn(this.program, args, { stdio: ['ignore', 'ignore', 'pipe'] }));
    let log = '';
    await new Promise<void>((resolve, reject) => {
      child.stderr.on('data', (text) => (log += text).includes('Server is ready') && resolve());
      child.on('error', reject).on('exit', () => reject(new Error(`nats-server ended:\n${log}`)));
    });
    this.port = Number(/client connections on 127\.0\.0\.1:(\d+)/.exec(log)![1]);
    return this;
  }

  async connect(options: ConnectionOptions = {}) {
    const connection = await connect({
      servers: this.url,
      maxReconnectAttempts: -1,
      reconnectTimeWait: 100,
      ...options,
    });
    this.connections.push(connection);
    return connection;
  }

  async kill(signal: NodeJS.Signals = 'SIGKILL') {
    if (this.child?.kill(signal)) await once(this.child, 'exit');
    this.child = undefined;
  }

  async stop() {
    await Promise.all(this.connections.splice(0).map((connection) => connection.close()));
    await this.kill();
    if (this.folder) rmSync(this.folder, { recursive: true, force: true });
  }
}

/** A server that lasts as long as the enclosing `describe`. */
export function natsServer(program?: string, config?: string) {
  const server = new NatsServer(program, config);
  beforeAll(() => server.start());
  afterAll(() => server.stop());
  return server;
}

/** Loopback ports that are free now, for servers that must know each other's before they start. */
export async function freePorts(count: number) {
  const holders = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(holders.map((holder) => once(holder, 'listening')));
  const ports = holders.map((holder) => (holder.address() as AddressInfo).port);
  await Promise.all(holders.map((holder) => once(holder.close(), 'close')));
  return ports;
}

/** Three servers, by their names. The caller stops them. */
export async function startCluster(program: string, tries = 3): Promise<Map<string, NatsServer>> {
  const ports = await freePorts(3);
  const routes = ports.map((port) => `"nats://127.0.0.1:${port}"`).join(',');
  const servers = new Map(
    ports.map((port, at) => [
      `n${at}`,
      new NatsServer(
        program,
        `server_name: n${at}\ncluster { name: test, listen: "127.0.0.1:${port}", routes: [${routes}] }`,
      ),
    ]),
  );
  await Promise.all([...servers.values()].map((server) => server.start()));
  // About one new cluster of 2.10.27 in fifty never forms, whether its servers start at once or in turn.
  if (await isFormed([...servers.values()])) return servers;
  await Promise.all([...servers.values()].map((server) => server.stop()));
  if (tries === 1) throw new Error('Three nats-servers did not form a cluster.');
  return startCluster(program, tries - 1);
}

/** Whether each server hears each other, and all three can hold a stream. */
async function isFormed(servers: NatsServer[]) {
  const connections = await Promise.all(servers.map((server) => server.connect()));
  connections.forEach((each, at) =>
    each.subscribe(`probe.${at}`, { callback: (_, message) => void message.respond() }),
  );
  const create = JSON.stringify({ name: 'PROBE', num_replicas: 3 });
  for (const deadline = Date.now() + 20_000; Date.now() < deadline; await delay(100)) {
    try {
      await Promise.all(connections.flatMap((from) => connections.map((_, to) => from.request(`probe.${to}`))));
      const answer = await connections[0].request('$JS.API.STREAM.CREATE.PROBE', create);
      if (!answer.json<{ error?: object }>().error) return true;
    } catch {
      // Not yet.
    }
  }
  return false;
}

/** For a request that must be answered. The client's own limit is a second. */
export const PATIENT = { timeout: 20_000 };

let prefixes = 0;
export const newPrefix = () => `test${++prefixes}`;
