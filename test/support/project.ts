// Empty projects outside the checkout, which install the package as a user would.
import { execFileSync, spawn } from 'node:child_process';
import { createHash, randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join, sep } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { checkout } from './process.js';

/** The time limit for a hook or test that installs or compiles. It only ends one that has already hung. */
export const SLOW_MS = 600_000;

export interface Outcome {
  status: number | null;
  stdout: string;
  stderr: string;
}

/** This process's environment, less what npm and jest added that would lead a program back into the checkout. */
function userEnvironment(): NodeJS.ProcessEnv {
  const added = /^(npm_(package_|lifecycle_|config_(local_prefix|loglevel)$)|JEST_|GIT_|NODE_(ENV|PATH)$|FORCE_COLOR$)/;
  const folders = (process.env.PATH ?? '').split(delimiter);
  return {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !added.test(name))),
    PATH: folders.filter((folder) => !folder.endsWith(`node_modules${sep}.bin`)).join(delimiter),
    NO_COLOR: '1',
  };
}

/** A new folder under the system's temporary one, from where nothing resolves into the checkout. */
export class Project {
  // Made by the first write, so that a project whose tests are filtered out leaves nothing behind.
  readonly folder = join(fs.realpathSync(tmpdir()), `event-aggregator-${randomUUID()}`);

  path(file: string): string {
    return join(this.folder, file);
  }

  read(file: string): string {
    return fs.readFileSync(this.path(file), 'utf8');
  }

  /** Writes each file, and the folders that it needs. An object is written as JSON. */
  write(files: Record<string, string | object>): void {
    for (const [file, content] of Object.entries(files)) {
      fs.mkdirSync(dirname(this.path(file)), { recursive: true });
      fs.writeFileSync(this.path(file), typeof content === 'string' ? content : JSON.stringify(content, null, 2));
    }
  }

  /** Copies the contents of a folder into the project. */
  copy(source: string, into = '.'): void {
    fs.cpSync(source, this.path(into), { recursive: true });
  }

  /** Runs a program in the project, whatever its exit status. */
  run(command: string, ...args: string[]): Promise<Outcome> {
    return new Promise((resolve, reject) => {
      const env = userEnvironment();
      const child = spawn(command, args, {
        cwd: this.folder,
        env,
        stdio: ['ignore', 'pipe', 'pipe'],
        timeout: SLOW_MS,
      });
      const output = { stdout: '', stderr: '' };
      child.stdout.setEncoding('utf8').on('data', (text: string) => (output.stdout += text));
      child.stderr.setEncoding('utf8').on('data', (text: string) => (output.stderr += text));
      child.on('error', reject).on('close', (status) => resolve({ status, ...output }));
    });
  }

  /** Runs a program that must succeed, and gives its standard output. */
  async output(command: string, ...args: string[]): Promise<string> {
    return (await this.succeed(command, ...args)).stdout;
  }

  private async succeed(command: string, ...args: string[]): Promise<Outcome> {
    const { status, stdout, stderr } = await this.run(command, ...args);
    if (status !== 0) throw new Error(`\`${[command, ...args].join(' ')}\` exited with ${status}:\n${stdout}${stderr}`);
    return { status, stdout, stderr };
  }

  /** Gives npm's warnings. */
  async install(...packages: string[]): Promise<string> {
    const flags = ['--prefer-offline', '--no-audit', '--no-fund', '--no-update-notifier', '--loglevel=warn'];
    return (await this.succeed('npm', 'install', ...flags, ...packages)).stderr;
  }

  remove(): void {
    fs.rmSync(this.folder, { recursive: true, force: true });
  }
}

/** `name@version`, at the version that the checkout's lock file pins. */
export function pinned(name: string): string {
  const { packages } = JSON.parse(fs.readFileSync(join(checkout, 'package-lock.json'), 'utf8'));
  return `${name}@${packages[`node_modules/${name}`].version}`;
}

/** What a commit of the working tree would hold, less the tests, which are no part of the package. */
function sourceFiles(): string[] {
  const listing = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: checkout,
    encoding: 'utf8',
  });
  return listing.split('\0').filter((file) => file && !file.startsWith('test/') && fs.existsSync(join(checkout, file)));
}

/** Builds happen in a copy, so that they neither use nor disturb the checkout's own dist/. */
function copySources(target: Project): void {
  for (const file of sourceFiles()) fs.cpSync(join(checkout, file), target.path(file));
}

async function pack(destination: string): Promise<void> {
  const copy = new Project();
  try {
    copySources(copy);
    fs.symlinkSync(join(checkout, 'node_modules'), copy.path('node_modules'), 'junction');
    await copy.output('npm', 'pack');
    if (copy.read('package.json') !== fs.readFileSync(join(checkout, 'package.json'), 'utf8'))
      throw new Error('`npm pack` has changed package.json: `postpack` must put `prepare` back, as the last script.');
    const packed = fs.readdirSync(copy.folder).find((file) => file.endsWith('.tgz'))!;
    fs.copyFileSync(copy.path(packed), `${destination}.part`);
    fs.renameSync(`${destination}.part`, destination);
  } finally {
    copy.remove();
  }
}

/** Takes the lock if it is free. One whose process has ended is removed, for the next try. */
function tryLock(lock: string): boolean {
  try {
    fs.writeFileSync(lock, String(process.pid), { flag: 'wx' });
    return true;
  } catch (error: any) {
    if (error.code !== 'EEXIST') throw error;
  }
  try {
    process.kill(Number(fs.readFileSync(lock, 'utf8')) || process.pid, 0);
  } catch (error: any) {
    if (error.code === 'ESRCH') fs.rmSync(lock, { force: true });
    else if (error.code !== 'ENOENT') throw error;
  }
  return false;
}

/**
 * The path of the `npm pack` tarball. Test files run in processes of their own, so they share it through .cache/,
 * under a hash of the sources: the first to ask packs, and the others wait.
 */
export async function tarball(): Promise<string> {
  const hash = createHash('sha256');
  for (const file of sourceFiles()) hash.update(`\0${file}\0`).update(fs.readFileSync(join(checkout, file)));
  const path = join(checkout, '.cache/tarballs', `${hash.digest('hex').slice(0, 16)}.tgz`);
  const lock = `${path}.lock`;
  fs.mkdirSync(dirname(path), { recursive: true });
  while (!tryLock(lock)) await delay(100);
  try {
    if (!fs.existsSync(path)) await pack(path);
    return path;
  } finally {
    fs.rmSync(lock);
  }
}

/** Commits the working tree's sources to a repository in that project's folder, and gives its git URL. */
export async function gitUrl(repository: Project): Promise<string> {
  copySources(repository);
  const settings = ['user.name=test', 'user.email=test@example.invalid', 'commit.gpgsign=false'];
  await repository.output('git', 'init');
  await repository.output('git', 'add', '.');
  await repository.output('git', ...settings.flatMap((setting) => ['-c', setting]), 'commit', '-m', 'Add the sources');
  return `git+${pathToFileURL(repository.folder).href}`;
}

/** An empty project that lasts as long as the enclosing `describe` or test file. Call it there, not in a test. */
export function emptyProject(): Project {
  const project = new Project();
  beforeAll(() => project.write({ 'package.json': { name: 'consumer', private: true } }));
  afterAll(() => project.remove(), SLOW_MS);
  return project;
}
