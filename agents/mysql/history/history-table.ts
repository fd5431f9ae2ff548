import { createHash } from "node:crypto";
import { fault } from "../../../protocol/errors.ts";
import type { Foreign, ForeignTable } from "../../../protocol/model.ts";
import { ownTables, SCRATCH_PREFIX, SEEDS_TABLE } from "../../../protocol/tables.ts";
import { ignoring } from "../../kit/attempts.ts";
import type { Task } from "../../kit/driver.ts";
import { type FoundTable, toForeign } from "../../kit/foreign.ts";
import { type Change, COLUMNS, type Row, type StoredHistory } from "../../kit/ledger.ts";
import { waitForLock } from "../../kit/waiting.ts";
import type { Connection } from "../connection/connection.ts";
import { quoteName, quoteText } from "../dialect.ts";
import { isToolObject } from "./tool-tables.ts";

/** In a scratch database: the grantees for whom an account stands in, and whether their grants could be replayed. */
export const SUBSTITUTES_TABLE = "flotilla_stand_ins";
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
export const NO_SUCH_TABLE = "1146";
/** A server may be set to cut off a result that has no LIMIT of its own. */
const ALL_ROWS = "LIMIT 18446744073709551615";
/**
 * Clones of a server share its ids and its paths. The end of a UUID is drawn when the process starts, and the high bits
 * of a short one are the time at which it did.
 */
const PROCESS = "CONCAT_WS(' ', @@hostname, @@port, @@datadir, RIGHT(UUID(), 17), UUID_SHORT() >> 24)";

/** One target's history table, always by its full name, so that USE cannot move it. */
export class HistoryTable {
  readonly database: string;
  readonly qualified: string;
  readonly foldsCase: boolean;
  /** The same for every host name, socket and login that leads to this database. None, if the server does not tell. */
  readonly identity: string | undefined;
  readonly #name: string;

  /** The database is named as the server names it, so that two spellings of it share a lock. */
  static async of(connection: Connection, name: string): Promise<HistoryTable> {
    const ask = (process: string): ReturnType<Connection["rows"]> =>
      connection.rows(`SELECT DATABASE(), @@lower_case_table_names, ${process} LIMIT 1`);
    // Servers and proxies that only speak MySQL's protocol may lack a function or a variable.
    const [[database, folds, process] = []] =
      (await ask(PROCESS).catch(ignoring("database_error"))) ?? (await ask("NULL"));
    return new HistoryTable(database ?? "", name, folds !== "0", process ?? undefined);
  }

  private constructor(database: string, name: string, foldsCase: boolean, process: string | undefined) {
    this.database = database;
    this.qualified = `${quoteName(database)}.${quoteName(name)}`;
    this.#name = name;
    this.foldsCase = foldsCase;
    this.identity = process && sha256(`${process} ${this.#fold(database)}`).slice(0, 32);
  }

  /** Named locks belong to the whole server, and MySQL allows their names 64 characters. */
  get lockName(): string {
    return this.lockNameIn(this.database);
  }

  lockNameIn(database: string): string {
    const qualified = `${quoteName(database)}.${quoteName(this.#name)}`;
    return `flotilla_${sha256(this.#fold(qualified)).slice(0, 40)}`;
  }

  get create(): string {
    return `CREATE TABLE ${this.qualified} ${DEFINITION}`;
  }

  is(table: string): boolean {
    return this.#fold(table) === this.#fold(this.#name);
  }

  /** Whether a table is this one, or another that Flotilla keeps. */
  isOwn(table: string): boolean {
    return ownTables(this.#name).some((name) => this.#fold(name) === this.#fold(table));
  }

  isIn(database: string): boolean {
    return this.#fold(database) === this.#fold(this.database);
  }

  /** Whether another database has such a table too, and so is a target, whether or not this run has it. */
  async existsIn(connection: Connection, database: string): Promise<boolean> {
    const query = `SHOW COLUMNS FROM ${quoteName(database)}.${quoteName(this.#name)}`;
    return (await connection.run(query).catch(ignoring("database_error"))) !== undefined;
  }

  /** Whether the login sees any other target. */
  async hasNeighbour(connection: Connection): Promise<boolean> {
    const query = `SELECT 1 FROM information_schema.tables WHERE table_name = ${quoteText(this.#name)}
      AND BINARY table_schema <> ${quoteText(this.database)} AND table_schema NOT LIKE '${SCRATCH_PREFIX}%' LIMIT 1`;
    return (await connection.value(query)) !== undefined;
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
    const found = await connection.run(`SELECT * FROM ${this.qualified} ${ALL_ROWS}`).catch(ignoring([NO_SUCH_TABLE]));
    if (!found) {
      const tables = await this.#tables(connection);
      // Another runner has made it between the two looks.
      if (tables.some((table) => this.is(table))) return this.read(connection);
      return { kind: tables.some((table) => this.#isUsers(table)) ? "untracked" : "empty", rows: [] };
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
      const query = `SELECT * FROM ${quoteName(this.database)}.${quoteName(name)} ${ALL_ROWS}`;
      found.push({ wanted: table, ...(await connection.run(query)) });
    }
    const populated = [...others].some((table) => this.#isUsers(table));
    return toForeign(found, populated);
  }

  async #tables(connection: Connection): Promise<string[]> {
    const rows = await connection.rows(`SHOW FULL TABLES FROM ${quoteName(this.database)}`);
    return rows.filter(([, type]) => type !== "VIEW").map(([name]) => name ?? "");
  }

  /** A history under another name counts: with it overlooked, a database that has been migrated would pass for empty. */
  #isUsers(table: string): boolean {
    return table !== SEEDS_TABLE && table !== SUBSTITUTES_TABLE && !isToolObject(table, []);
  }

  #fold(name: string): string {
    return this.foldsCase ? name.toLowerCase() : name;
  }
}

const sha256 = (text: string): string => createHash("sha256").update(text).digest("hex");

/** The id of the connection that holds a named lock. */
export function lockHolder(connection: Connection, name: string): Promise<string | undefined> {
  return connection.value(`SELECT IS_USED_LOCK(${quoteText(name)})`);
}

/** The lock lasts as long as the connection, which outlives its client until the running statement ends. */
export async function takeLock(
  connection: Connection,
  name: string,
  task: Task,
  holder = "another runner",
): Promise<void> {
  await waitForLock(
    task,
    async () =>
      (await connection.value(`SELECT GET_LOCK(${quoteText(name)}, 0)${connection.mark}`)) === "1" || undefined,
    async () => {
      const id = await lockHolder(connection, name);
      return `${holder}, ${id ? `connection ${id}` : "now gone"}`;
    },
  );
}
