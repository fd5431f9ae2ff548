import type Database from "better-sqlite3";
import { messageOf, systemCodeOf } from "../../../protocol/errors.ts";
import { override } from "../../kit/override.ts";
import { type Connection, isInWalMode } from "../connection/connection.ts";
import { intercept, nativeOf } from "../connection/intercept.ts";
import { type Instruction, instructionsOf } from "../connection/opcodes.ts";

/** `temporary`: it writes only to `temp`. `omit`: it is not run. */
type Effect = "none" | "temporary" | "write" | "omit";

const OMITTED = "SELECT 'omitted by Flotilla'";
const TEMP_DATABASE = 1;
const JOURNAL_MODE = { query: -1, wal: 5 };

/**
 * Runs the setup module on a connection that must change no file. Its writes are rolled back at its end, but for
 * temporary objects. BEGIN, COMMIT, VACUUM and the pragmas that write are left out.
 */
export async function withholdWrites(db: Connection, setUp: () => Promise<void>): Promise<void> {
  const temporary: string[] = [];
  let ours = false;
  const unwatched = <T>(action: () => T): T => {
    ours = true;
    try {
      return action();
    } finally {
      ours = false;
    }
  };
  const stop = intercept(db, (statement, run, method) => {
    const effect = ours ? "none" : unwatched(() => effectOf(statement));
    if (effect === "temporary" && db.inTransaction) temporary.push(statement.source);
    if (effect === "none" || effect === "temporary") return run();
    if (effect === "omit") return nothing(method);
    if (!db.inTransaction) unwatched(() => db.exec("BEGIN"));
    try {
      return run();
    } catch (error) {
      if (systemCodeOf(error) === "SQLITE_READONLY") return nothing(method);
      throw error;
    }
  });
  const native = nativeOf(db);
  const restorePrepare = override(native, "prepare", (prepare) => (sql, ...rest) => {
    try {
      return prepare.call(native, sql, ...rest);
    } catch (error) {
      // Some pragmas are refused inside a transaction, which the module has not asked for.
      if (!/(inside|within) a transaction/.test(messageOf(error))) throw error;
      return prepare.call(native, OMITTED, ...rest);
    }
  });
  await setUp().finally(() => {
    restorePrepare();
    stop();
  });
  if (!db.inTransaction) return;
  db.exec("ROLLBACK");
  for (const sql of temporary) {
    try {
      db.exec(sql);
    } catch {
      // It needs what was rolled back.
    }
  }
}

function effectOf(statement: Database.Statement): Effect {
  if (statement.source === OMITTED) return "omit";
  const instructions = instructionsOf(statement);
  if (!instructions) return statement.readonly ? "none" : "write";
  const has = (wanted: string): boolean => instructions.some(({ opcode }) => opcode === wanted);
  const beginsOrCommits = instructions.some(({ opcode, p2 }) => opcode === "AutoCommit" && p2 === 0);
  if (beginsOrCommits || has("Vacuum") || instructions.some((each) => maySwitchWal(each, statement.database)))
    return "omit";
  const written = instructions.filter(({ opcode, p2 }) => opcode === "Transaction" && p2 !== 0);
  // SqlExec runs statements that the program does not show, as for `PRAGMA optimize`.
  if (/^\s*pragma\b/i.test(statement.source)) return written.length > 0 || has("SqlExec") ? "omit" : "none";
  // Outside a transaction, RELEASE would commit.
  if (has("Savepoint") || written.some(({ p1 }) => p1 !== TEMP_DATABASE)) return "write";
  return written.length > 0 ? "temporary" : "none";
}

/** Of the journal modes, only WAL is stored in the file. */
function maySwitchWal({ opcode, p1: database, p3: mode }: Instruction, db: Connection): boolean {
  if (opcode !== "JournalMode" || mode === JOURNAL_MODE.query) return false;
  return database > TEMP_DATABASE || (mode === JOURNAL_MODE.wal) !== isInWalMode(db);
}

/** What a statement gives that has changed no row, and found none. */
function nothing(method: string): unknown {
  if (method === "run") return { changes: 0, lastInsertRowid: 0 };
  if (method === "get") return undefined;
  return method === "all" ? [] : [].values();
}
