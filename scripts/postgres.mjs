// Prints the folder of PostgreSQL's server programs: POSTGRES_BIN, PATH's, an installed one, else Debian's, which it
// unpacks into .cache/ without root.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const cache = fileURLToPath(new URL('../.cache', import.meta.url));
const unpacked = join(cache, 'postgres');

function versionsUnder(root) {
  const folder = join(root, 'usr/lib/postgresql');
  const versions = existsSync(folder) ? readdirSync(folder).sort((a, b) => b - a) : [];
  return versions.map((version) => join(folder, version, 'bin'));
}

function find() {
  const { POSTGRES_BIN, PATH = '' } = process.env;
  const folders = POSTGRES_BIN ? [POSTGRES_BIN] : [...PATH.split(delimiter), ...['/', unpacked].flatMap(versionsUnder)];
  return folders.find((folder) => ['initdb', 'postgres'].every((program) => existsSync(join(folder, program))));
}

function unpack() {
  if (process.env.POSTGRES_BIN) throw new Error('POSTGRES_BIN has no initdb.');
  mkdirSync(cache, { recursive: true });
  const folder = mkdtempSync(join(cache, 'postgres-'));
  const run = (command, ...args) =>
    execFileSync(command, args, { cwd: folder, stdio: 'pipe', encoding: 'utf8', timeout: 120_000 });
  try {
    const [name] = /postgresql-\d+/.exec(run('apt-cache', 'depends', 'postgresql'));
    run('apt-get', 'download', name);
    run('dpkg-deb', '-x', readdirSync(folder)[0], 'root');
    // Fails if a library that it needs is not installed.
    run(join(versionsUnder(join(folder, 'root'))[0], 'initdb'), '--version');
    // A rename is atomic, so test files that start together never see half a server.
    if (!existsSync(unpacked)) renameSync(join(folder, 'root'), unpacked);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

try {
  if (!find()) unpack();
  console.log(find());
} catch (error) {
  console.error(
    `No PostgreSQL server is installed, and Debian's could not be unpacked: ${error.message.trim()}\n` +
      'Install version 13 or later (`apt-get install postgresql`, `brew install postgresql`), or set POSTGRES_BIN to the\n' +
      'folder of its initdb.',
  );
  process.exitCode = 1;
}
