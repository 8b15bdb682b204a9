import 'reflect-metadata';
import { parseArgs } from 'node:util';
import { startShop } from './app.js';
import { dropDashboards, runDemo } from './demo.js';
import { printFlow } from './print-flow.js';

const USAGE = `Usage: npm start -- [--serve] [--port N]

  --serve   keep the shop up until SIGINT or SIGTERM, in place of the demo
  --port N  listen on this loopback port (default: a free one)`;

async function main(): Promise<void> {
  const options = readArguments();
  if (!options) return;

  const shop = await startShop(options.port);
  const printing = shop.bus.use(printFlow);
  // Caught before the address is printed, so that no client can be served by a shop that would not drain.
  const signal = options.serve ? nextSignal() : undefined;
  console.log(`The shop is at ${shop.url}`);
  try {
    if (signal) {
      console.log(`Try: curl ${shop.url}/orders -H 'x-user: ada' -d '{"sku":"tea","quantity":2}'`);
      console.log(`\n${await signal}: finishing the work in hand.`);
    } else {
      await runDemo(shop);
      printing.unsubscribe();
      await dropDashboards(shop);
    }
  } finally {
    await shop.stop();
  }
  console.log('\nThe shop has stopped.');
}

function readArguments(): { serve: boolean; port: number } | undefined {
  try {
    const {
      serve,
      port = '0',
      help,
    } = parseArgs({
      options: { serve: { type: 'boolean' }, port: { type: 'string' }, help: { type: 'boolean' } },
    }).values;
    if (!/^\d+$/.test(port) || Number(port) > 65_535) throw new Error('--port takes a number from 0 to 65535.');
    if (!help) return { serve: serve ?? false, port: Number(port) };
    console.log(USAGE);
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${USAGE}`);
    process.exitCode = 2;
  }
}

/** The listeners stay, because one Ctrl+C can arrive twice: from the terminal and from npm. */
function nextSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
}

main().catch((error: unknown) => {
  console.error(error);
  process.exitCode = 1;
});
