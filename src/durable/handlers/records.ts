// The names of handlers, as the database knows them. All the names that a handler has had share one queue.
import type { Definition } from '../definition.js';
import type { HandlerRecord, Queries } from '../stores/contract.js';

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
  types: readonly string[],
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
  const wanted = [
    { name, queue, types, former: isFormer, late: definition.kind !== 'method' },
    ...family.map((other) => ({ ...other, queue, former: other.former || !isFormer || other.queue !== queue })),
    ...unrecorded.map((each) => ({ name: each, queue, types: [], former: true, late: false })),
  ];
  const textOf = (each: HandlerRecord): string =>
    JSON.stringify([each.name, each.queue, each.types, each.former, each.late]);
  const existing = new Set(records.map(textOf));
  return wanted.filter((each) => !existing.has(textOf(each)));
}

/** Records handlers, in a transaction, and gives all records. */
export async function record(
  queries: Queries,
  handlers: readonly { definition: Definition; types: readonly string[] }[],
): Promise<HandlerRecord[]> {
  await queries.lockHandlers();
  let records = await queries.handlers();
  for (const { definition, types } of handlers) {
    for (const change of changesFor(records, definition, types)) {
      await queries.saveHandler(change);
      records = [...records.filter(({ name }) => name !== change.name), change];
    }
  }
  return records;
}
