// A PostgreSQL of one's own, for tests and the benchmark: on a free loopback port, in a temporary folder.
const { execFile, spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const { chownSync, mkdtempSync, rmSync } = require('node:fs');
const { createServer } = require('node:net');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { promisify } = require('node:util');

const found = spawnSync(process.execPath, [join(__dirname, 'postgres.mjs')], { encoding: 'utf8' });
/** Why there is no server, if there is none. */
const missing = found.status === 0 ? undefined : found.stderr;
const program = (name) => join(found.stdout.trim(), name);
// PostgreSQL refuses to run as root.
const user = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {};

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

class PostgresServer {
  constructor(settings = {}, spawnOptions = {}) {
    this.spawnOptions = spawnOptions;
    this.settings = settings;
  }

  get url() {
    return `postgres://test@127.0.0.1:${this.port}/postgres`;
  }

  /** After `crash` it comes back on the same port, with the same data. */
  async start() {
    if (missing) throw new Error(missing);
    if (!this.folder) {
      this.folder = mkdtempSync(join(tmpdir(), 'postgres-'));
      if (user.uid) chownSync(this.folder, user.uid, user.gid);
      const args = ['-D', this.folder, '-U', 'test', '-A', 'trust', '-E', 'UTF8', '--locale=C', '--no-sync'];
      await promisify(execFile)(program('initdb'), args, { ...user, cwd: this.folder });
      this.port = await freePort();
    }
    const settings = { listen_addresses: '127.0.0.1', port: this.port, unix_socket_directories: '', ...this.settings };
    const args = [
      '-D',
      this.folder,
      ...Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`]),
    ];
    const child = spawn(program('postgres'), args, {
      ...user,
      ...this.spawnOptions,
      cwd: this.folder,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    this.child = child;
    this.log = '';
    await new Promise((resolve, reject) => {
      child.stderr.on('data', (text) => {
        this.log = (this.log + text).slice(-100_000);
        if (this.log.includes('ready to accept connections')) resolve();
      });
      child.on('error', reject).on('exit', () => reject(new Error(`PostgreSQL ended:\n${this.log}`)));
    });
    return this;
  }

  /** Stops it in immediate mode: with no checkpoint, so the next start is a crash recovery. */
  async crash() {
    if (this.child?.kill('SIGQUIT')) await once(this.child, 'exit');
    this.child = undefined;
  }

  async stop() {
    await this.crash();
    if (this.folder) rmSync(this.folder, { recursive: true, force: true });
  }
}

module.exports = { missing, PostgresServer };
