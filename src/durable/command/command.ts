import { createRequire } from 'node:module';
import { withCauses } from '../../internal/thrown.js';
import { textOf } from '../../internal/values.js';
import { postgresMigration, quote } from '../postgres/tables.js';
import { sqliteMigration } from '../sqlite/tables.js';
import { type Database, VERSION } from '../stores/contract.js';
import { databaseOf } from '../stores/store.js';
import { Actions, type Terminal } from './actions.js';
import { type Arguments, HELP, readArguments } from './arguments.js';
import { kindOf, openConnection } from './connection.js';
import { jsonOf, printable } from './text.js';

/** How long to wait for a connection, or for a statement that does not grow with the tables. */
const TIMEOUT_MS = 15_000;

/** Runs `event-outbox`, and gives its exit status. */
export async function runCommand(args: string[], terminal: Terminal): Promise<number> {
  try {
    const given = readArguments(args);
    if (typeof given !== 'string' && given.command !== 'sql') return await onDatabase(given, terminal);
    await terminal.stdout(given === 'help' ? HELP : given === 'version' ? `${ownVersion()}\n` : sqlOf(given, terminal));
    return 0;
  } catch (error) {
    // Any failure exits with 2, so that 1 always means a problem in the outbox.
    terminal.stderr(`event-outbox: ${printable(textOf(error))}\n`);
    return 2;
  }
}

async function onDatabase(given: Arguments, terminal: Terminal): Promise<number> {
  const connection = openConnection(terminal.url, given.schema, terminal.cwd);
  const database = databaseOf(connection.store, TIMEOUT_MS);
  try {
    const version = await versionOf(database);
    if (given.command === 'migrate') return await migrate(database, version, given, terminal);
    if (!version) {
      const place = connection.store.kind === 'postgres' ? ` in the schema "${given.schema ?? 'outbox'}"` : '';
      throw new Error(
        `The database has no outbox${place}. Check DATABASE_URL${place && ' and --schema'}, or run event-outbox migrate.`,
      );
    }
    if (version < VERSION) throw new Error(`The tables are of version ${version}. Run event-outbox migrate first.`);
    return await new Actions(database, given, terminal)[
      given.command as Exclude<Arguments['command'], 'sql' | 'migrate'>
    ]();
  } finally {
    await database.close();
    await connection.end();
  }
}

async function versionOf(database: Database<unknown>): Promise<number> {
  let version;
  try {
    version = await database.version();
  } catch (error) {
    // A host with several addresses gives an error without a message, which holds one for each.
    const cause = withCauses(error).find((each) => (each as Error).message);
    throw new Error(`The database cannot be read: ${textOf(cause).replace(/\.$/, '')}. Check DATABASE_URL.`, {
      cause: error,
    });
  }
  if (version <= VERSION) return version;
  throw new Error(
    `The tables are of version ${version}, and this command knows ${VERSION}. Upgrade tsyringe-event-aggregator.`,
  );
}

async function migrate(database: Database<unknown>, from: number, { json }: Arguments, terminal: Terminal): Promise<0> {
  let text = `The tables are up to date, at version ${VERSION}.`;
  if (from < VERSION) {
    await database.migrate();
    text = from ? `Brought the tables from version ${from} to ${VERSION}.` : `Made the tables, at version ${VERSION}.`;
  }
  await terminal.stdout(`${json ? jsonOf({ from, to: VERSION }) : text}\n`);
  return 0;
}

function sqlOf({ operand, from = 0, schema = 'outbox', json }: Arguments, { url }: Terminal): string {
  const kind = operand ?? (url && kindOf(url));
  if (kind !== 'postgres' && kind !== 'sqlite')
    throw new Error('sql needs a kind of database. Name postgres or sqlite.');
  if (from >= VERSION) throw new Error(`--from got ${from}. Give a version before ${VERSION}, which is the newest.`);
  const create = from ? '' : `create schema if not exists ${quote(schema)};\n`;
  const sql = kind === 'sqlite' ? sqliteMigration(from) : create + postgresMigration(quote(schema), from);
  return `${json ? jsonOf({ sql: sql.trim() }) : sql.trim()}\n`;
}

function ownVersion(): string {
  return (createRequire(__filename)('tsyringe-event-aggregator/package.json') as { version: string }).version;
}
