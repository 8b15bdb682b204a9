// The parts of `pg` that are used. It is never imported, so neither it nor its types need be installed.

export interface Result {
  readonly command: string;
  readonly rows: unknown[];
}

/** A client's end of the protocol. pg-native has none. */
interface Wire {
  readonly stream: { destroy(): void; resume(): void; once(event: 'close', listener: () => void): unknown };
  on(event: 'connect' | 'error' | 'errorMessage', listener: (value: unknown) => unknown): unknown;
  connect(portOrPath: number | string, host?: string): void;
  cancel(processID: number, secretKey: unknown): void;
}

export interface Client {
  readonly host: string;
  readonly port: number;
  readonly processID?: number | null;
  readonly secretKey?: unknown;
  /** False while a statement runs. */
  readonly readyForQuery?: boolean;
  readonly connection?: Wire;
  query(sql: string | { text: string; values: unknown[]; query_timeout?: number }, values?: unknown[]): Promise<Result>;
  on(event: 'error', listener: (error: unknown) => void): unknown;
  on(event: 'end', listener: () => void): unknown;
  on(event: 'notification', listener: (message: { payload?: string }) => void): unknown;
  off(event: 'error', listener: (error: unknown) => void): unknown;
  connect(): Promise<unknown>;
  end(): Promise<void>;
  release(destroy?: boolean): void;
  /** From pg 8.21. `I` is outside a transaction. */
  getTransactionStatus?(): string | null;
}

export interface Pool extends Pick<Client, 'query'> {
  readonly options: {
    readonly max?: number;
    readonly query_timeout?: number;
    readonly connectionTimeoutMillis?: number;
  };
  readonly ending?: boolean;
  Client: new (options: object) => Client;
  connect(): Promise<Client>;
  on(event: 'error' | 'acquire' | 'release', listener: (...values: never[]) => void): this;
  off(event: 'error' | 'acquire' | 'release', listener: (...values: never[]) => void): this;
}

export const READ_ONLY = '25006';

/** The SQLSTATE of an error of the server, or the code of one of the network. */
export const codeOf = (error: unknown): string => (error as { code?: string } | undefined)?.code ?? '';

/** A client like the pool's own, which connects within `timeoutMs`, or the pool's limit if that is lower. */
export function newClient({ Client, options }: Pick<Pool, 'Client' | 'options'>, timeoutMs = 0): Client {
  // The password is not enumerable, so the options are copied by their descriptors.
  const copy = Object.defineProperties({}, Object.getOwnPropertyDescriptors(options));
  const connectionTimeoutMillis = Math.min(options.connectionTimeoutMillis || Infinity, timeoutMs);
  return new Client(Object.assign(copy, { connectionTimeoutMillis }));
}

export const isPool = (value: unknown): value is Pool =>
  typeof (value as Pool | undefined)?.connect === 'function' && 'idleCount' in (value as object);
