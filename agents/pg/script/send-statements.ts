import { failureOf } from "../../../protocol/errors.ts";
import { type Sql, StatementError, type Task, UnsentError } from "../../kit/driver.ts";
import { callInTransaction } from "../code/transactional-code.ts";
import type { Connection } from "../connection/connection.ts";
import type { QueryBuffer } from "../connection/query-buffer.ts";
import { type HookChain, takesNoSnapshot } from "../guard/hooks.ts";
import type { LockedTransaction } from "../locked-transaction.ts";
import { setsMode, USUAL_LEVEL } from "../settings/isolation.ts";
import type { LockWatch } from "./lock-watch.ts";

/** Statements go to the server together, up to about this many characters at a time. */
const BATCH_LENGTH = 1 << 16;

export interface Sending {
  readonly connection: Connection;
  readonly task: Task;
  readonly transaction: LockedTransaction;
  readonly buffer: QueryBuffer;
  readonly settings: readonly string[];
  readonly hooks: HookChain;
  readonly lockWatch: LockWatch | undefined;
  /** The transaction holds earlier work. */
  readonly inherited: boolean;
  /** The script's own isolation level counts. */
  readonly setsModes: boolean;
}

/**
 * Opens the transaction, and puts the statements in the buffer with their hooks. The last of them are still there
 * afterwards. Says whether there were any.
 */
export async function sendStatements(statements: Iterable<Sql>, sending: Sending): Promise<boolean> {
  /** The statements before the first that takes a snapshot, until that comes. */
  let opening: Sql[] | undefined = [];
  for (const sql of statements) {
    if (opening && takesNoSnapshot(sql.text)) {
      opening.push(sql);
      continue;
    }
    if (opening) await open(opening, true, sending);
    opening = undefined;
    await send(sql, sending);
  }
  const any = opening?.length !== 0;
  if (opening) await open(opening, any, sending);
  if (any) await sending.hooks.end(sending.buffer);
  return any;
}

/** Runs a statement that commits by itself. If a hook fails afterwards, the statement must not be recorded as undone. */
export async function sendAlone(
  sql: Sql,
  hooks: HookChain,
  buffer: QueryBuffer,
  run: () => Promise<unknown>,
): Promise<void> {
  const call = (step: "before" | "after"): Promise<unknown> => hooks[step](sql.text, buffer).then(() => buffer.send());
  await call("before").catch((error) => {
    throw new UnsentError(failureOf(error), sql);
  });
  await run();
  await call("after").catch((error) => {
    throw new StatementError({ ...failureOf(error), code: "interrupted" }, sql);
  });
}

async function open(opening: readonly Sql[], guarded: boolean, sending: Sending): Promise<void> {
  const { transaction, buffer, hooks, inherited } = sending;
  const modes = sending.setsModes ? opening.filter(({ text }) => setsMode(text)) : [];
  const hasLevel = !inherited && transaction.level !== USUAL_LEVEL;
  if (modes.length > 0 || hasLevel) await transaction.beginAnew(buffer);
  else transaction.begin(buffer);
  buffer.push(...modes, ...sending.settings);
  // With a snapshot taken already, the hooks can come first, and so tell this script's LOCK from an earlier one's.
  if (guarded && inherited) await hooks.begin(buffer);
  for (const sql of opening) if (!setsMode(sql.text)) await send(sql, sending);
  await transaction.keepLock(buffer);
  if (guarded && !inherited) await hooks.begin(buffer);
  if (guarded) buffer.push(...(sending.lockWatch?.before ?? []));
}

async function send(sql: Sql, { connection, task, buffer, hooks, lockWatch }: Sending): Promise<void> {
  lockWatch?.note(sql);
  if (sql.code) {
    await buffer.send();
    await callInTransaction(connection, task, hooks, sql.code);
    return;
  }
  await hooks.before(sql.text, buffer);
  if (sql.data !== undefined || buffer.length > BATCH_LENGTH) await buffer.send();
  if (sql.data === undefined) buffer.push(sql);
  else await connection.copy(sql, "cancel");
  await hooks.after(sql.text, buffer);
}
