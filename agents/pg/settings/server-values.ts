import type pg from "pg";
import type { Task } from "../../kit/driver.ts";
import { warn } from "../../kit/driver.ts";
import { askOnce, redialLike } from "../connection/backend.ts";
import type { Connection } from "../connection/connection.ts";

const READS_FILES = `SELECT has_table_privilege('pg_catalog.pg_file_settings', 'SELECT')
  AND has_function_privilege('pg_catalog.pg_show_all_file_settings()', 'EXECUTE')`;
const FROM_FILES = "SELECT lower(name), setting FROM pg_catalog.pg_file_settings WHERE applied";
const NOT_STORED = `SELECT lower(name), current_setting(name) FROM pg_catalog.pg_settings
  WHERE source IN ('default', 'configuration file', 'command line', 'environment variable')`;

/**
 * What the server itself gives settings whose stored default is gone. A connection that began with the stored value cannot
 * show that, and few roles may read the configuration files, so a second connection is asked. A name that is left out
 * has its built-in value.
 */
export async function serverValues(
  connection: Connection,
  task: Task,
  names: readonly string[],
  inTransaction: boolean,
): Promise<Map<string, string>> {
  const readsFiles = (await connection.value(READS_FILES)) === "t";
  // Until the transaction commits, a new connection to this database would still get the stored value.
  const rows = readsFiles
    ? await connection.rows(FROM_FILES)
    : await askAnew(connection, inTransaction).catch(() => []);
  const values = new Map(rows.map(([name, value]) => [name ?? "", value ?? ""]));
  for (const name of readsFiles ? [] : names.filter((each) => !values.has(each))) {
    const message = `The stored default of ${name} is gone, and the server's own value cannot be read. This run uses PostgreSQL's built-in one.`;
    warn(task, message);
  }
  return values;
}

async function askAnew(connection: Connection, elsewhere: boolean): Promise<string[][]> {
  const client = connection.access("cancel").connection as pg.Client;
  const other = redialLike(client)?.(elsewhere ? "postgres" : client.database);
  if (!other) return [];
  return (await askOnce(other, () => other.query({ text: NOT_STORED, rowMode: "array" }))).rows;
}
