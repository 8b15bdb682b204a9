// Prints the path of a nats-server: the one on PATH, else Debian's, which it unpacks into .cache/ without root.
// With --newer or --newest it is the one that the variable below names, else that of a later Debian.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const later = {
  '--newer': { suite: 'trixie', variable: 'NEWER_NATS_SERVER', version: '2.10' },
  '--newest': { suite: 'forky', variable: 'NEWEST_NATS_SERVER', version: '2.15' },
}[process.argv[2]];
const cache = fileURLToPath(new URL('../.cache', import.meta.url));
const unpacked = join(cache, later ? `nats-server-${later.suite}` : 'nats-server');

/** Options that point apt at the later Debian on the system's own mirror, and leave the system's lists alone. */
function laterRelease(folder) {
  const [, mirror] = /^URIs: (\S+)/m.exec(readFileSync('/etc/apt/sources.list.d/debian.sources', 'utf8'));
  const sources = join(folder, 'sources.list');
  writeFileSync(
    sources,
    `deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] ${mirror} ${later.suite} main\n`,
  );
  mkdirSync(join(folder, 'lists/partial'), { recursive: true });
  const options = {
    'Dir::Etc::SourceList': sources,
    'Dir::Etc::SourceParts': '-',
    'Dir::State::Lists': join(folder, 'lists'),
    'Dir::Cache': folder,
    'Acquire::Languages': 'none',
  };
  return Object.entries(options).flatMap(([name, value]) => ['-o', `${name}=${value}`]);
}

function unpack() {
  mkdirSync(cache, { recursive: true });
  const folder = mkdtempSync(join(cache, 'nats-'));
  const run = (command, ...args) => execFileSync(command, args, { cwd: folder, stdio: 'pipe', timeout: 120_000 });
  try {
    const options = later ? laterRelease(folder) : [];
    if (later) run('apt-get', ...options, 'update');
    run('apt-get', ...options, 'download', 'nats-server');
    run(
      'dpkg-deb',
      '-x',
      readdirSync(folder).find((name) => name.endsWith('.deb')),
      '.',
    );
    // A rename is atomic, so test files that start together never see half a program.
    renameSync(join(folder, 'usr/sbin/nats-server'), unpacked);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

try {
  const installed = later
    ? process.env[later.variable]
    : spawnSync('nats-server', ['--version']).status === 0 && 'nats-server';
  if (!installed && !existsSync(unpacked)) unpack();
  console.log(installed || unpacked);
} catch (error) {
  console.error(
    later
      ? `The nats-server of Debian ${later.suite} could not be unpacked: ${error.message.trim()}\nSet ${later.variable} to the path of version ${later.version} or later.`
      : `No nats-server is on PATH, and Debian's could not be unpacked: ${error.message.trim()}\n` +
          'Install version 2.9.10 or later: `apt-get update && node scripts/nats-server.mjs`, `brew install nats-server`,\n' +
          'or a release from https://github.com/nats-io/nats-server/releases.',
  );
  process.exitCode = 1;
}
