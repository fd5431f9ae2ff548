import { succeeds } from "../../kit/attempts.ts";
import type { Connection } from "../connection/connection.ts";
import { quoteName, quoteText } from "../dialect.ts";

/** These hold for a whole transaction, so a record cannot share one with rows that were written under other values. */
const PER_TRANSACTION = [
  "sql_log_bin",
  "binlog_format",
  "skip_replication",
  "wsrep_on",
  "gtid_domain_id",
  "tx_read_only",
  "transaction_read_only",
];
/** In the order in which they are set: max_join_size changes sql_big_selects. */
const VARIABLES = [
  ...PER_TRANSACTION,
  "sql_mode",
  "sql_select_limit",
  "sql_safe_updates",
  "max_join_size",
  "sql_big_selects",
  "max_statement_time",
  "max_execution_time",
  "character_set_client",
  "character_set_results",
  "enforce_storage_engine",
];
const READ_ONLY = /^(tx|transaction)_read_only$/;
const CHANGES_TRANSACTIONS = new RegExp(`${PER_TRANSACTION.join("|")}|read\\s+only`, "i");
/** MariaDB gives a role's name, MySQL 8 gives SQL, and MySQL 5.7 has no roles. */
const ROLES = ["COALESCE(/*M!100005 CURRENT_ROLE(), */ NULL)", "COALESCE(/*!80000 CURRENT_ROLE(), */ NULL)"];

interface State {
  /** Each as SQL. */
  readonly variables: ReadonlyMap<string, string>;
  readonly role: string;
}

/** Whether a SET may keep the record of its statements out of their transaction. */
export function changesTransactions(setting: string): boolean {
  return CHANGES_TRANSACTIONS.test(setting);
}

/**
 * The history shares a session with the scripts, since it commits together with their rows. This puts back the settings
 * of a new session for as long as we use it. It asks the server only after a statement that may have changed them.
 */
export class OwnSettings {
  #ours: State | undefined;
  /** `unknown` after a script's statement. */
  #theirs: State | "unknown" | undefined;
  /** SET TRANSACTION holds for the next transaction alone, and shows in no variable. */
  #nextReadOnly = false;

  /** Call before a statement that may change the session, or with no statement before code. */
  async lend(connection: Connection, sql: string | undefined): Promise<void> {
    if (!this.#ours) {
      const names = VARIABLES.map((name) => `'${name}'`).join();
      const known = await connection.column(`SHOW SESSION VARIABLES WHERE variable_name IN (${names})`);
      const present = VARIABLES.filter((name) => known.includes(name));
      this.#ours = await read(connection, present);
    }
    this.#theirs = "unknown";
    this.#nextReadOnly ||= sql === undefined || /read[\s_]+only/i.test(sql);
  }

  /** The connection is a new one. */
  reset(): void {
    this.#theirs = undefined;
    this.#nextReadOnly = false;
  }

  async needOwnTransaction(connection: Connection): Promise<boolean> {
    return (await this.#changed(connection)).some((name) => PER_TRANSACTION.includes(name));
  }

  /** If they `needOwnTransaction`, none may be open before the work or after it. */
  async around<T>(connection: Connection, work: () => Promise<T>): Promise<T> {
    const changed = await this.#changed(connection);
    const [ours, theirs] = [this.#ours, this.#theirs];
    if (!ours || typeof theirs !== "object") return work();
    const change = async (from: State, to: State): Promise<void> => {
      const assignments = changed.map((name) => `SESSION ${name} = ${to.variables.get(name)}`).join(", ");
      const assign = async (): Promise<unknown> => assignments && connection.run(`SET ${assignments}`);
      if (from.role === to.role) return void (await assign());
      // Either role may be the one with the right to set them.
      const assigned = await succeeds(assign());
      await connection.run(`SET ROLE ${to.role}`);
      if (!assigned) await assign();
    };
    await change(theirs, ours);
    this.#nextReadOnly = false;
    let result: T;
    try {
      result = await work();
    } catch (error) {
      this.#theirs = "unknown";
      throw error;
    }
    await change(ours, theirs);
    return result;
  }

  async #changed(connection: Connection): Promise<string[]> {
    const ours = this.#ours;
    if (!ours || !this.#theirs) return [];
    const names = [...ours.variables.keys()];
    if (this.#theirs === "unknown") this.#theirs = await read(connection, names);
    const { variables } = this.#theirs;
    const changed = names.filter(
      (name) => variables.get(name) !== ours.variables.get(name) || (this.#nextReadOnly && READ_ONLY.test(name)),
    );
    return changed.includes("max_join_size") ? [...new Set([...changed, "sql_big_selects"])] : changed;
  }
}

/** Binary values and a LIMIT of its own get past what a script has set for results. */
async function read(connection: Connection, names: readonly string[]): Promise<State> {
  const columns = [...ROLES, ...names.map((name) => `@@SESSION.${name}`)].map((value) => `CAST(${value} AS BINARY)`);
  const [row = []] = await connection.rows(`SELECT ${columns.join()} LIMIT 1`);
  const [roleName, roles, ...values] = row.map((hex) => (hex === null ? null : Buffer.from(hex, "hex").toString()));
  const asSql = (value: string | null = null): string => {
    if (value === null) return "NULL";
    return /^\d+(\.\d+)?$/.test(value) ? value : quoteText(value);
  };
  return {
    variables: new Map(names.map((name, at) => [name, asSql(values[at])])),
    role: roleName ? quoteName(roleName) : (roles ?? "NONE"),
  };
}
