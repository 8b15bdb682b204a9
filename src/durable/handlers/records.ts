// The names of handlers, as the database knows them. All the names that a handler has had share one queue.
import { randomBytes } from 'node:crypto';
import type { Definition } from '../definition.js';
import type { HandlerRecord, Queries } from '../stores/contract.js';
import { type Destination, routeText } from './routes.js';

/** The queue that a handler has, or is about to be given. */
export function queueOf(records: readonly HandlerRecord[], { name, formerNames }: Definition): string {
  for (const each of [name, ...formerNames]) {
    const record = records.find((other) => other.name === each);
    if (record) return record.queue;
  }
  return name;
}

/** The records that change when a handler is added to these. */
function changesFor(
  records: readonly HandlerRecord[],
  definition: Definition,
  destination: Destination,
): HandlerRecord[] {
  const { name, formerNames } = definition;
  const queue = queueOf(records, definition);
  const queues = [
    queue,
    ...records.filter((record) => formerNames.includes(record.name)).map((record) => record.queue),
  ];
  const family = records.filter((record) => record.name !== name && queues.includes(record.queue));
  // A replica of the old version that restarts during a deploy must not take the name back.
  const isFormer = family.some((other) => other.queue === queue && !other.former && !formerNames.includes(other.name));
  const unrecorded = formerNames.filter((each) => !family.some((record) => record.name === each));
  const tokenOf = (each: string): string =>
    records.find((record) => record.name === each)?.token || randomBytes(6).toString('hex');
  const wanted = [
    { name, queue, types: destination.types, former: isFormer, route: routeText(destination), token: tokenOf(name) },
    ...family.map((other) => ({ ...other, queue, former: other.former || !isFormer || other.queue !== queue })),
    ...unrecorded.map((each) => ({ name: each, queue, types: [], former: true, route: null, token: tokenOf(each) })),
  ];
  const textOf = (each: HandlerRecord): string =>
    JSON.stringify([each.name, each.queue, each.types, each.former, each.route, each.token]);
  const existing = new Set(records.map(textOf));
  return wanted.filter((each) => !existing.has(textOf(each)));
}

/** Records handlers, in a transaction, and gives all records. */
export async function record(
  queries: Queries,
  handlers: ReadonlyMap<Definition, Destination>,
): Promise<HandlerRecord[]> {
  await queries.lockHandlers();
  let records = await queries.handlers();
  for (const [definition, destination] of handlers) {
    for (const change of changesFor(records, definition, destination)) {
      await queries.saveHandler(change);
      records = [...records.filter(({ name }) => name !== change.name), change];
    }
  }
  return records;
}
