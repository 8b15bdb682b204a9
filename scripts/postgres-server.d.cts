export const missing: string | undefined;

export class PostgresServer {
  constructor(settings?: Record<string, string | number>);
  readonly url: string;
  readonly log: string;
  start(): Promise<this>;
  crash(): Promise<void>;
  stop(): Promise<void>;
}
