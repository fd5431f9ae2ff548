import { FlotillaError, failureOf, fault } from "../../protocol/errors.ts";
import type { Failure, Foreign, ForeignTable, Rows, Settings } from "../../protocol/model.ts";
import { indexAfter } from "../../protocol/position.ts";
import { type Session, type Sql, StatementError, type Task, type Work } from "../kit/driver.ts";
import type { StoredHistory } from "../kit/ledger.ts";
import type { Program } from "../kit/program.ts";
import { isShared } from "../kit/program.ts";
import type { Address } from "./address.ts";
import { checkRemoval, checkUse } from "./boundary.ts";
import type { Connection } from "./connection.ts";
import { HistoryTable } from "./history-table.ts";
import { clashes, INDEX_REASON, removalBefore } from "./indexes.ts";

const SEPARATOR = ";\n";

/**
 * Holds its target one transaction at a time: the history is read in the transaction that changes it, and the
 * history table's guard lets only one of two such transactions commit.
 */
export class SurrealSession implements Session {
  readonly #db: Connection;
  readonly #address: Address;
  readonly #table: HistoryTable;
  readonly #settings: Settings;
  #shared = false;
  /** `reading`: a transaction is open, with nothing to commit. */
  #state: "idle" | "reading" | "written" | "failed" = "idle";
  /** The tags of the statements in the open transaction. */
  readonly #tags = new Set<string | undefined>();

  constructor(db: Connection, address: Address, task: Task) {
    this.#address = address;
    this.#db = db;
    this.#settings = task.settings;
    this.#table = new HistoryTable(db, task.settings.table);
  }

  async lock(): Promise<StoredHistory | undefined> {
    if (this.#state !== "idle") return undefined;
    await this.#db.call({ type: "begin" });
    this.#state = "reading";
    return this.#table.read();
  }

  readForeign(tables: readonly ForeignTable[]): Promise<Foreign | undefined> {
    return this.#table.readForeign(tables);
  }

  async enter(program: Program | undefined, migration?: string): Promise<void> {
    this.#shared = isShared(program, migration, this.#settings);
  }

  async transact({ statements, change, commit }: Work): Promise<boolean> {
    const batch = [...statements];
    for (const { traits } of batch) {
      if (clashes(this.#tags, traits.tag)) {
        throw fault("unsupported", `It cannot share a transaction with the migrations before it. ${INDEX_REASON}`);
      }
      this.#tags.add(traits.tag);
    }
    // There are no savepoints, so any error costs the whole transaction. `soon` therefore commits at once.
    this.#state = "failed";
    const started = performance.now();
    await this.#send(batch);
    await this.#table.write(change, performance.now() - started);
    this.#state = "written";
    return commit !== "never" && this.commit();
  }

  async commit(): Promise<boolean> {
    const state = this.#state;
    if (state === "failed") return false;
    if (state === "idle") return true;
    this.#state = "failed";
    await this.#db.call({ type: state === "written" ? "commit" : "cancel" });
    this.#state = "idle";
    this.#tags.clear();
    return true;
  }

  async execute(sql: Sql): Promise<void> {
    await this.commit();
    await this.#send([sql]);
  }

  /** The engine would give the statement a transaction anyway, and ours holds the record too. */
  wraps(): boolean {
    return true;
  }

  async isDone(): Promise<boolean> {
    return false;
  }

  /** No transaction is read-only, so the query gets one that is discarded. */
  async query(sql: string): Promise<Rows> {
    if (this.#state === "written") {
      throw fault("unsupported", "Its skip-if cannot see the migrations before it, which are not committed.");
    }
    await this.commit();
    return this.#db.look(() => this.#db.rows(sql));
  }

  close(): Promise<void> {
    return this.#db.close();
  }

  /** The statements go as one query, because a variable lasts no longer than that. */
  async #send(batch: readonly Sql[]): Promise<void> {
    const parts = batch.flatMap((sql): Part[] => {
      if (sql.traits.tag === "use") {
        // One that stays would change nothing.
        checkUse(sql, this.#address);
        return [];
      }
      if (!this.#shared) checkRemoval(sql);
      const removal = removalBefore(sql);
      return [...(removal ? [{ sql, text: removal }] : []), { sql, text: sql.text }];
    });
    if (parts.length === 0) return;
    const text = parts.map((part) => part.text).join(SEPARATOR);
    const answers = await this.#db.run(text).catch((error) => {
      throw placed(failureOf(error), text, parts);
    });
    for (const [index, { failure }] of answers.entries()) {
      if (!failure) continue;
      const sql = answers.length === parts.length ? parts[index]?.sql : undefined;
      throw sql ? new StatementError(asMigrationFailure(failure), sql) : new FlotillaError(asMigrationFailure(failure));
    }
  }
}

/** A piece of a query, and the statement that it is sent for. */
interface Part {
  readonly sql: Sql;
  readonly text: string;
}

function asMigrationFailure({ line, column, ...failure }: Failure): Failure {
  return failure.code === "database_error" ? { ...failure, code: "migration_failed" } : failure;
}

/** Finds the statement in which the parser stopped. */
function placed(failure: Failure, text: string, parts: readonly Part[]): FlotillaError {
  const { line, column = 1 } = failure;
  if (line === undefined) return new FlotillaError(asMigrationFailure(failure));
  const lineStart = text.split("\n", line - 1).reduce((sum, each) => sum + each.length + 1, 0);
  let offset = lineStart + indexAfter(text.slice(lineStart), column - 1);
  for (const part of parts) {
    if (offset <= part.text.length) {
      return new StatementError(
        asMigrationFailure(failure),
        part.sql,
        part.text === part.sql.text ? offset : undefined,
      );
    }
    offset -= part.text.length + SEPARATOR.length;
  }
  return new FlotillaError(asMigrationFailure(failure));
}
