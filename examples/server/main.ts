import { startServer } from './app.js';

async function main(): Promise<void> {
  // The listeners stay, because one Ctrl+C can arrive twice: from the terminal and from npm.
  const stopping = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
  const server = await startServer(Number(process.env.PORT ?? 0));
  console.log(`Try: curl ${server.url}/orders -H 'x-user: ada' --json '{"cents":450}'`);
  await stopping;
  await server.stop();
  console.log('The server has stopped.');
}

main().catch((error: unknown) => {
  console.error(`The server failed: ${String(error)}`);
  process.exitCode = 1;
});
