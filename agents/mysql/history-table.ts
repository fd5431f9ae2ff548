import { createHash } from "node:crypto";
import { failureOf, fault } from "../../protocol/errors.ts";
import type { Foreign, ForeignTable } from "../../protocol/model.ts";
import type { Task } from "../kit/driver.ts";
import { type FoundTable, toForeign } from "../kit/foreign.ts";
import { type Change, COLUMNS, type Row, type StoredHistory } from "../kit/ledger.ts";
import { waitForLock } from "../kit/waiting.ts";
import type { Connection } from "./connection.ts";
import { quoteName, quoteText } from "./dialect.ts";

/** The most that a key may have under the oldest row format. */
const ID_LENGTH = 191;
const DEFINITION = `(
  \`sequence\` int NOT NULL,
  id varchar(${ID_LENGTH}) NOT NULL PRIMARY KEY,
  name text NOT NULL,
  checksum text NOT NULL,
  state text NOT NULL,
  checkpoint text,
  applied_at text NOT NULL,
  applied_by text NOT NULL,
  duration_ms bigint NOT NULL,
  run_id text NOT NULL,
  format int NOT NULL
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin`;
const NUMBERS = /^(sequence|duration_ms|format)$/;
const NO_SUCH_TABLE = "1146";

/** One target's history table, always by its full name, so that USE cannot move it. */
export class HistoryTable {
  readonly database: string;
  readonly qualified: string;
  readonly #name: string;
  readonly #foldsCase: boolean;

  /** The database is named as the server names it, so that two spellings of it share a lock. */
  static async of(connection: Connection, name: string): Promise<HistoryTable> {
    const [[database, folds] = []] = await connection.rows("SELECT DATABASE(), @@lower_case_table_names");
    return new HistoryTable(database ?? "", name, folds !== "0");
  }

  private constructor(database: string, name: string, foldsCase: boolean) {
    this.database = database;
    this.qualified = `${quoteName(database)}.${quoteName(name)}`;
    this.#name = name;
    this.#foldsCase = foldsCase;
  }

  /** Named locks belong to the whole server, and MySQL allows their names 64 characters. */
  get lockName(): string {
    return `flotilla_${createHash("sha256").update(this.#fold(this.qualified)).digest("hex").slice(0, 40)}`;
  }

  get create(): string {
    return `CREATE TABLE ${this.qualified} ${DEFINITION}`;
  }

  is(table: string): boolean {
    return this.#fold(table) === this.#fold(this.#name);
  }

  /** One statement, since a change that removes and adds does both to the same id. */
  write({ remove, add, timed }: Change, elapsedMs: number): string | undefined {
    if (!add) return remove === undefined ? undefined : `DELETE FROM ${this.qualified} WHERE id = ${quoteText(remove)}`;
    if ([...add.id].length > ID_LENGTH)
      throw fault("limit_exceeded", `An id may have ${ID_LENGTH} characters on MySQL.`);
    const row = { ...add, duration_ms: add.duration_ms + (timed ? Math.round(elapsedMs) : 0) };
    const values = COLUMNS.map((column) => row[column]).map((value) =>
      typeof value === "string" ? quoteText(value) : String(value),
    );
    return `REPLACE INTO ${this.qualified} (${COLUMNS.map(quoteName).join()}) VALUES (${values.join()})`;
  }

  async read(connection: Connection): Promise<StoredHistory> {
    const found = await connection.run(`SELECT * FROM ${this.qualified}`).catch((error) => {
      if (failureOf(error).engineCode !== NO_SUCH_TABLE) throw error;
    });
    if (!found) {
      const tables = await this.#tables(connection);
      // Another runner has made it between the two looks.
      if (tables.some((table) => this.is(table))) return this.read(connection);
      return { kind: tables.length > 0 ? "untracked" : "empty", rows: [] };
    }
    const rows = found.rows.map((values) => {
      const cells = found.columns.map((column, at) => [column, NUMBERS.test(column) ? Number(values[at]) : values[at]]);
      return Object.fromEntries(cells) as Row;
    });
    return { kind: "tracked", rows: rows.sort((a, b) => a.sequence - b.sequence) };
  }

  /** Reads the tables in which other tools keep their histories. */
  async readForeign(connection: Connection, wanted: readonly ForeignTable[]): Promise<Foreign | undefined> {
    const tables = (await this.#tables(connection)).filter((table) => !this.is(table));
    const found: FoundTable[] = [];
    const others = new Set(tables);
    for (const table of wanted) {
      const name = tables.find((each) => this.#fold(each) === this.#fold(table.name));
      if (name === undefined) continue;
      others.delete(name);
      found.push({
        wanted: table,
        ...(await connection.run(`SELECT * FROM ${quoteName(this.database)}.${quoteName(name)}`)),
      });
    }
    return toForeign(found, others.size > 0);
  }

  async #tables(connection: Connection): Promise<string[]> {
    const rows = await connection.rows(`SHOW FULL TABLES FROM ${quoteName(this.database)}`);
    return rows.filter(([, type]) => type !== "VIEW").map(([name]) => name ?? "");
  }

  #fold(name: string): string {
    return this.#foldsCase ? name.toLowerCase() : name;
  }
}

/** The id of the connection that holds a named lock. */
export function lockHolder(connection: Connection, name: string): Promise<string | undefined> {
  return connection.value(`SELECT IS_USED_LOCK(${quoteText(name)})`);
}

/** The lock lasts as long as the connection, which outlives its client until the running statement ends. */
export async function takeLock(
  connection: Connection,
  name: string,
  task: Task,
  rival = "another runner",
): Promise<void> {
  await waitForLock(
    task,
    async () => (await connection.value(`SELECT GET_LOCK(${quoteText(name)}, 0)`)) === "1" || undefined,
    async () => {
      const id = await lockHolder(connection, name);
      return `${rival}, ${id ? `connection ${id}` : "now gone"}`;
    },
  );
}
