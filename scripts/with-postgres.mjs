// Runs a Node program with DATABASE_URL. If that is not set, it starts a PostgreSQL that lasts as long as the program.
import { spawn } from 'node:child_process';
import { once } from 'node:events';

const env = { ...process.env };
let server;
let program;
let isStopping = false;
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => ((isStopping = true), program?.kill(signal)));

try {
  if (!env.DATABASE_URL) {
    const { PostgresServer } = await import('./postgres-server.cjs');
    // Detached, or Ctrl+C would stop the database before the program has finished its work.
    server = new PostgresServer({}, { detached: true });
    env.DATABASE_URL = (await server.start()).url;
    console.log(`Started a PostgreSQL, which is deleted at the end: DATABASE_URL=${env.DATABASE_URL}`);
  }
  if (!isStopping) {
    program = spawn(process.execPath, process.argv.slice(2), { env, stdio: 'inherit' });
    process.exitCode = (await once(program, 'exit'))[0] ?? 1;
  }
} finally {
  await server?.stop();
}
