// Runs the shop, kills it in the middle of a confirmation, and runs it again.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

/** Gives its exit status, which is null if it was killed. */
async function runShop(database: string, batch: string, killAt = Infinity): Promise<number | null> {
  const shop = spawn(process.execPath, [join(__dirname, 'shop.js'), batch], {
    env: { ...process.env, SHOP_DATABASE: database },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const closed = once(shop, 'close');
  let confirmations = 0;
  for await (const line of createInterface(shop.stdout)) {
    console.log(line);
    if (line.includes('confirming') && ++confirmations === killAt) shop.kill('SIGKILL');
  }
  return (await closed)[0] as number | null;
}

async function main(): Promise<void> {
  const url = process.env.DATABASE_URL;
  if (url && !/^postgres(ql)?:/.test(url))
    throw new Error('DATABASE_URL must start with postgres://, or be unset for SQLite.');
  const folder = mkdtempSync(join(tmpdir(), 'shop-'));
  const database = url || join(folder, 'shop.db');
  // A server keeps the orders of earlier runs.
  const batch = url ? `order-${Date.now().toString(36)}` : 'order';
  try {
    console.log(`The shop starts, on ${url ? 'PostgreSQL' : 'SQLite'}.`);
    let status = await runShop(database, batch, 3);
    if (status === null) {
      console.log('It was killed with SIGKILL, and starts again.');
      status = await runShop(database, batch);
    }
    process.exitCode = status ?? 1;
  } finally {
    rmSync(folder, { recursive: true });
  }
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
