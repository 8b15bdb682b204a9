// The parts of `pg` that are used. It is never imported, so neither it nor its types need be installed.

export interface Result {
  readonly command: string;
  readonly rows: unknown[];
}

export interface Client {
  query(sql: string | { text: string; values: unknown[]; query_timeout?: number }, values?: unknown[]): Promise<Result>;
  on(event: 'error', listener: (error: unknown) => void): unknown;
  on(event: 'notification', listener: (message: { payload?: string }) => void): unknown;
  off(event: 'error', listener: (error: unknown) => void): unknown;
  connect(): Promise<unknown>;
  end(): Promise<void>;
  release(destroy?: boolean): void;
  /** From pg 8.21. `I` is outside a transaction. */
  getTransactionStatus?(): string | null;
}

export interface Pool extends Pick<Client, 'query' | 'on' | 'off'> {
  readonly options: { readonly max?: number; readonly query_timeout?: number };
  readonly ending?: boolean;
  readonly Client: new (options: object) => Client;
  connect(): Promise<Client>;
}

export const isPool = (value: unknown): value is Pool =>
  typeof (value as Pool | undefined)?.connect === 'function' && 'idleCount' in (value as object);
