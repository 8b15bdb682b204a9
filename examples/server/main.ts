import { startServer } from './app.js';

async function main(): Promise<void> {
  // The listeners stay, because one Ctrl+C can arrive twice: from the terminal and from npm.
  const stopping = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
  const { DATABASE_URL, PORT = 0 } = process.env;
  if (!DATABASE_URL) throw new Error('Set DATABASE_URL to a PostgreSQL database, or use `npm run example:server`.');
  const server = await startServer(DATABASE_URL, Number(PORT));
  console.log(`Try: curl ${server.url}/orders -H 'x-user: ada' --json '{"cents":450}'`);
  await stopping;
  await server.stop();
  console.log('The server has stopped.');
}

main().catch((error: unknown) => {
  console.error(`The server failed: ${String(error)}`);
  process.exitCode = 1;
});
