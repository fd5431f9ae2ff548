import type { Sql, Task } from "../kit/driver.ts";
import type { Connection } from "./connection.ts";
import { callEnclosed } from "./enclosure.ts";
import { setsMode, USUAL_LEVEL } from "./isolation.ts";
import type { LockWatch } from "./lock-watch.ts";
import type { LockedTransaction } from "./locked-transaction.ts";
import { type Outbox, type Safeguards, takesNoSnapshot } from "./safeguard.ts";

/** Statements go to the server together, up to about this many characters at a time. */
const BATCH_LENGTH = 1 << 16;

export interface Sending {
  readonly connection: Connection;
  readonly task: Task;
  readonly transaction: LockedTransaction;
  readonly outbox: Outbox;
  readonly settings: readonly string[];
  readonly safeguards: Safeguards;
  readonly lockWatch: LockWatch | undefined;
  /** The transaction holds earlier work. */
  readonly inherited: boolean;
  /** The script's own isolation level counts. */
  readonly setsModes: boolean;
}

/**
 * Opens the transaction, and puts the statements in the outbox with their safeguards. The last of them are still there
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
  if (any) await sending.safeguards.end(sending.outbox);
  return any;
}

async function open(opening: readonly Sql[], guarded: boolean, sending: Sending): Promise<void> {
  const { transaction, outbox, safeguards, inherited } = sending;
  const modes = sending.setsModes ? opening.filter(({ text }) => setsMode(text)) : [];
  const hasLevel = !inherited && transaction.level !== USUAL_LEVEL;
  if (modes.length > 0 || hasLevel) await transaction.beginAnew(outbox);
  else transaction.begin(outbox);
  outbox.push(...modes, ...sending.settings);
  // With a snapshot taken already, the safeguards can come first, and so tell this script's LOCK from an earlier one's.
  if (guarded && inherited) await safeguards.begin(outbox);
  for (const sql of opening) if (!setsMode(sql.text)) await send(sql, sending);
  await transaction.keepLock(outbox);
  if (guarded && !inherited) await safeguards.begin(outbox);
  if (guarded) outbox.push(...(sending.lockWatch?.before ?? []));
}

async function send(sql: Sql, { connection, task, outbox, safeguards, lockWatch }: Sending): Promise<void> {
  lockWatch?.note(sql);
  if (sql.code) {
    await outbox.send();
    await callEnclosed(connection, task, safeguards, sql.code);
    return;
  }
  await safeguards.before(sql.text, outbox);
  if (sql.data !== undefined || outbox.length > BATCH_LENGTH) await outbox.send();
  if (sql.data === undefined) outbox.push(sql);
  else await connection.copy(sql, "cancel");
  await safeguards.after(sql.text, outbox);
}
