import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';

export const checkout = join(__dirname, '../..');

/** Starts Node on a script of the checkout. The caller sees that it ends. */
export function startNode(...args: string[]) {
  // Jest gives a test a copy of the environment, which a child would not get by default.
  const child = spawn(process.execPath, args, {
    cwd: checkout,
    env: process.env,
    stdio: ['ignore', 'pipe', 'pipe'],
    timeout: 100_000,
  });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const ended = once(child, 'close').then(([status]) => ({ status, ...output }));
  /** Resolves with the first match in its output, and rejects if it ends without one. */
  const printed = (pattern: RegExp) =>
    new Promise<string>((resolve, reject) => {
      const check = () => pattern.test(output.stdout) && resolve(pattern.exec(output.stdout)![0]);
      child.stdout.on('data', check);
      check();
      void ended.then(() => reject(new Error(`It ended without ${pattern}:\n${output.stdout}${output.stderr}`)));
    });
  return { child, output, ended, printed };
}

export const runNode = (...args: string[]) => startNode(...args).ended;
