import { parseArgs } from 'node:util';

export const HELP = `Usage: event-outbox <command> [options]

Shows and mends an outbox from a shell. DATABASE_URL is a PostgreSQL URL, or the path of a SQLite file.

  status [--check]            Each handler's backlog. --check exits with 1 on a dead letter or a stall.
  dead [filters] [--limit n]  The dead letters, newest first: 50 in a table, all with --json.
  replay [filters]            Stores dead letters again, with fresh attempts.
  delete [filters] [--yes]    Deletes dead letters. Without --yes it only says how many.
  retire <handler> [--yes]    Forgets a removed handler, and deletes its events and dead letters.
  migrate                     Makes the tables, or brings them up to date. No other command does.
  sql [postgres|sqlite]       Prints the SQL of migrate, and connects to nothing. --from 1 upgrades version 1.

Filters:
      --handler name          Of this handler.
      --id id                 Of the event with this id.
      --key key               Of the events with this key.
      --newer-than age        That died less than this long ago: 90s, 15m, 2h, 30d.
      --older-than age        That died more than this long ago.

      --schema name           The PostgreSQL schema of the tables. Default: outbox.
      --json                  Print JSON instead of text.
  -h, --help                  Show this help.
  -v, --version               Show the version.

Exit status: 0 done, 1 --check found a problem, 2 the command failed, or lacked --yes.
`;

const OPTIONS = {
  handler: { type: 'string' },
  id: { type: 'string' },
  key: { type: 'string' },
  'newer-than': { type: 'string' },
  'older-than': { type: 'string' },
  limit: { type: 'string' },
  from: { type: 'string' },
  schema: { type: 'string' },
  check: { type: 'boolean' },
  yes: { type: 'boolean' },
  json: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
} as const;

const FILTERS = ['handler', 'id', 'key', 'newer-than', 'older-than'];

/** Each command's own options. One that it would ignore is refused, since it may be meant to narrow a deletion. */
const COMMANDS = {
  status: ['check'],
  dead: [...FILTERS, 'limit'],
  replay: FILTERS,
  delete: [...FILTERS, 'yes'],
  retire: ['yes'],
  migrate: [],
  sql: ['from'],
} satisfies Record<string, string[]>;

const UNIT_MS = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

export interface Arguments {
  readonly command: keyof typeof COMMANDS;
  /** The handler of `retire`, or the database of `sql`. */
  readonly operand: string | undefined;
  readonly filter: { handler?: string; id?: string; key?: string; minAgeMs?: number; maxAgeMs?: number };
  readonly limit: number | undefined;
  readonly from: number | undefined;
  readonly schema: string | undefined;
  readonly check: boolean;
  readonly yes: boolean;
  readonly json: boolean;
}

export function readArguments(args: string[]): Arguments | 'help' | 'version' {
  const { values, positionals, tokens } = split(args);
  if (values.help) return 'help';
  if (values.version) return 'version';
  const [name, operand, ...rest] = positionals;
  // A word is not repeated if it may be a URL, with a password in it.
  if (positionals.some((word) => /[:@=]/.test(word))) throw new Error('The database is no argument: set DATABASE_URL.');
  if (name === undefined || !Object.hasOwn(COMMANDS, name)) {
    const fault = name === undefined ? 'No command was given' : `There is no command "${name}"`;
    throw new Error(`${fault}. Use one of ${Object.keys(COMMANDS).join(', ')}, or see event-outbox --help.`);
  }
  const command = name as Arguments['command'];
  const extra = command === 'retire' || command === 'sql' ? rest[0] : operand;
  if (extra !== undefined) throw new Error(`${command} does not take "${extra}". See event-outbox --help.`);
  if (command === 'retire' && !operand) throw new Error('retire needs the name of a handler. status lists them.');

  const allowed = new Set<string>([...COMMANDS[command], 'schema', 'json']);
  for (const token of tokens) {
    if (token.kind !== 'option') continue;
    if (!allowed.delete(token.name)) {
      const isRepeat = tokens.find((each) => each.kind === 'option' && each.name === token.name) !== token;
      throw new Error(`${command} takes ${isRepeat ? 'only one' : 'no'} --${token.name}. See event-outbox --help.`);
    }
    if (token.value === '') throw new Error(`--${token.name} is empty. Give it a value, or leave it out.`);
  }

  const { handler, id, key, schema, check = false, yes = false, json = false } = values;
  const minAgeMs = ageOf('--older-than', values['older-than']);
  const maxAgeMs = ageOf('--newer-than', values['newer-than']);
  const [limit, from] = [numberOf('--limit', values.limit), numberOf('--from', values.from)];
  return { command, operand, filter: { handler, id, key, minAgeMs, maxAgeMs }, limit, from, schema, check, yes, json };
}

function split(
  args: string[],
): ReturnType<typeof parseArgs<{ options: typeof OPTIONS; allowPositionals: true; tokens: true }>> {
  try {
    return parseArgs({ args, options: OPTIONS, allowPositionals: true, tokens: true });
  } catch (error) {
    const [cause] = (error as Error).message.split(/\.\s/);
    throw new Error(`${cause}. See event-outbox --help.`, { cause: error });
  }
}

function ageOf(option: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const [, count, unit] = /^(\d{1,6})([smhd])$/.exec(text) ?? [];
  if (!unit) throw new Error(`${option} got "${text}". Give a whole number with a unit: 90s, 15m, 2h or 30d.`);
  return Number(count) * UNIT_MS[unit as keyof typeof UNIT_MS];
}

function numberOf(option: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (!/^[1-9]\d*$/.test(text)) throw new Error(`${option} got "${text}". Give a whole number from 1.`);
  return Number(text);
}
