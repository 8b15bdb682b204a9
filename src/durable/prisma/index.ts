import type { Adapter, AdapterHost } from '../adapters/adapter.js';
import { checkClient, hasMethods, notPostgres, wrap } from '../adapters/wrap.js';

/** A `PrismaClient`, with or without extensions, whose interactive transactions are of type `Tx`. */
export interface PrismaInstance<Tx> {
  /** Gives `Tx` its type. */
  $transaction(work: (tx: Tx) => Promise<unknown>): Promise<unknown>;
}

/** Prisma's options for a transaction. */
export interface PrismaTransactionOptions {
  /** How long to wait for a connection, in milliseconds. */
  maxWait?: number;
  /** How long the transaction may last, in milliseconds. */
  timeout?: number;
  /** The default is that of the client, or else of the database. */
  isolationLevel?: 'ReadUncommitted' | 'ReadCommitted' | 'RepeatableRead' | 'Serializable';
}

/** How Prisma tells a request which transaction it is in. */
interface Handle {
  readonly kind: string;
  readonly id: string;
}

interface Request {
  readonly action: string;
  readonly args: unknown;
  readonly transaction?: Handle;
}

const SCOPE = Symbol.for('prisma.client.transaction.scope_context');

/** The client, one of its extensions, or one of its transactions. All inherit from the original. */
interface Client {
  readonly [SCOPE]?: { readonly txId: string; readonly scopeId: string; readonly scopeState: unknown };
  readonly _originalClient: Client;
  readonly _activeProvider: string;
  $transaction(input: Work | Batch, options?: PrismaTransactionOptions): Promise<unknown>;
  $queryRawUnsafe(sql: string, ...parameters: unknown[]): Batch[number];
  _request(request: Request): PromiseLike<unknown>;
  _createItxClient(handle: Handle, scopeId: string, scopeState: unknown): Client;
  _createPrismaPromise<T>(run: (handle: Handle) => Promise<T>): PromiseLike<T>;
}

type Work = (tx: Client) => Promise<unknown>;
type Batch = readonly { requestTransaction(handle: Handle): PromiseLike<unknown> }[];

/**
 * Makes the interactive transactions of a Prisma client, and of all its extensions, the outbox's.
 *
 * @param transactionOptions - For the transactions that the outbox opens. Prisma ends one after 5 s by default.
 */
export function prismaAdapter<Tx>(
  prisma: PrismaInstance<Tx>,
  transactionOptions?: PrismaTransactionOptions,
): Adapter<Tx> {
  const client = prisma as unknown as Client;
  checkClient('prismaAdapter()', client, {
    wanted: 'a PrismaClient',
    isKind: hasMethods(client, '$transaction', '$connect'),
    isKnown: () => hasMethods(client._originalClient, '_request', '_createItxClient', '_createPrismaPromise'),
  });
  const original = client._originalClient;
  if (!/^postgres/.test(original._activeProvider)) throw notPostgres('prismaAdapter()', original._activeProvider);
  /** The transactions that are being watched, by their ids. */
  const watched = new Map<string, Client>();

  const adapter: Adapter<Client> = {
    client: original,
    transaction: <T>(work: (tx: Client) => Promise<T>) =>
      client.$transaction((tx) => {
        checkClient('prismaAdapter()', tx, { wanted: '', isKind: true, isKnown: () => !!tx[SCOPE] });
        return work(tx);
      }, transactionOptions) as Promise<T>,
    // On the original client, so that no extension sees or changes the outbox's statements.
    query: (tx, sql, parameters) =>
      original.$queryRawUnsafe(sql, ...parameters).requestTransaction(handleOf(tx)) as PromiseLike<unknown[]>,
    attach(host) {
      const undo = [intercept(original, host, watched), watchRequests(original, host, watched)];
      return () => undo.forEach((each) => each());
    },
    watch(tx) {
      const { txId } = tx[SCOPE]!;
      if (watched.has(txId)) return undefined;
      watched.set(txId, tx);
      return () => void watched.delete(txId);
    },
  };
  return adapter as Adapter<unknown> as Adapter<Tx>;
}

function handleOf(tx: Client): Handle {
  let handle!: Handle;
  tx._createPrismaPromise((given) => Promise.resolve((handle = given))).then();
  return handle;
}

function intercept(client: Client, host: AdapterHost<Client>, watched: ReadonlyMap<string, Client>): () => void {
  return wrap(
    client,
    '$transaction',
    (original) =>
      function (this: Client, input, options) {
        const scope = this[SCOPE];
        // A batch has no callback, and so no events. It only has to stay inside the outbox's transaction.
        if (typeof input !== 'function' && (scope ?? !host.isJoining)) return original.call(this, input, options);
        return host.transaction({
          work: typeof input === 'function' ? input : (tx) => runBatch(input, tx),
          begin: (inner) => original.call(this, inner, options),
          parent: scope && (watched.get(scope.txId) ?? this),
          isolationLevel: options?.isolationLevel,
          derive: (outer) => this._createItxClient(handleOf(outer), outer[SCOPE]!.scopeId, outer[SCOPE]!.scopeState),
        });
      },
  );
}

async function runBatch(batch: Batch, tx: Client): Promise<unknown[]> {
  const results = [];
  for (const request of batch) results.push(await request.requestTransaction(handleOf(tx)));
  return results;
}

function watchRequests(client: Client, host: AdapterHost<Client>, watched: ReadonlyMap<string, Client>): () => void {
  return wrap(
    client,
    '_request',
    (original) =>
      function (this: Client, request) {
        const tx = request.transaction?.kind === 'itx' && watched.get(request.transaction.id);
        const run = (): PromiseLike<unknown> => original.call(this, request);
        return tx ? host.statement(tx, sqlOf(request), run) : run();
      },
  );
}

/** The text of a raw statement. Prisma's own never control a transaction. */
function sqlOf({ action, args }: Request): string {
  if (action !== 'executeRaw' && action !== 'queryRaw') return '';
  const sql: unknown = Array.isArray(args) ? args[0] : (args as { sql?: unknown }).sql;
  return typeof sql === 'string' ? sql : '';
}
