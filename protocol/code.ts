/** What a code migration's functions receive. */
export interface MigrationContext<Connection = unknown> {
  /** Runs SQL, with parameters in the engine's own style (`$1` or `?`), and gives its rows. */
  query<Row = Record<string, unknown>>(sql: string, params?: readonly unknown[]): Promise<Row[]>;
  /** The driver's own connection. Its transaction is not the migration's to end. */
  readonly connection: Connection;
  readonly target: {
    readonly name: string;
    readonly schema?: string;
    readonly labels: Readonly<Record<string, string>>;
    readonly placeholders: Readonly<Record<string, string>>;
  };
  /**
   * Fires when the run is stopped or the target runs out of time. A function that has taken it and then ends, by
   * returning or by throwing, after it has fired counts as unfinished.
   */
  readonly signal: AbortSignal;
  /** Reports progress. It shows in the live display, the events and the report. */
  log(message: string): void;
}

export type MigrationFunction<Connection = unknown> = (context: MigrationContext<Connection>) => unknown;

export interface CodeModule {
  readonly up?: MigrationFunction;
  readonly down?: MigrationFunction;
  /** If it gives true, the migration is recorded without running. */
  readonly skipIf?: MigrationFunction;
}
