#!/usr/bin/env node
import { runCommand } from './command.js';

// A reader that has seen enough, such as `head`, closes the pipe. That is not a failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

void runCommand(process.argv.slice(2), {
  cwd: process.cwd(),
  url: process.env.DATABASE_URL,
  isInteractive: process.stderr.isTTY,
  stdout: (text) => new Promise((resolve) => process.stdout.write(text, () => resolve())),
  stderr: (text) => process.stderr.write(text),
}).then((status) => (process.exitCode = status));
