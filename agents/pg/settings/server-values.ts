import type pg from "pg";
import type { Task } from "../../kit/driver.ts";
import { withinAskTime } from "../../kit/liveness.ts";
import { redialLike } from "../connection/backend.ts";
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
  const readsFiles = (await connection.rows(READS_FILES))[0]?.[0] === "t";
  // Until the transaction commits, a new connection to this database would still get the stored value.
  const rows = readsFiles
    ? await connection.rows(FROM_FILES)
    : await askAnew(connection, inTransaction).catch(() => []);
  const values = new Map(rows.map(([name, value]) => [name ?? "", value ?? ""]));
  for (const name of readsFiles ? [] : names.filter((each) => !values.has(each))) {
    const message = `The stored default of ${name} is gone, and the server's own value cannot be read. This run uses PostgreSQL's built-in one.`;
    task.report({ kind: "notice", level: "warning", message });
  }
  return values;
}

async function askAnew(connection: Connection, elsewhere: boolean): Promise<string[][]> {
  const client = connection.access("cancel").connection as pg.Client;
  const other = redialLike(client)?.(elsewhere ? "postgres" : client.database);
  if (!other) return [];
  other.on("error", () => {});
  const hangUp = (): void => void other.connection.stream.destroy();
  const question = async (): Promise<string[][]> => {
    await other.connect();
    const { rows } = await other.query({ text: NOT_STORED, rowMode: "array" });
    await other.end();
    return rows;
  };
  return withinAskTime(question(), hangUp).finally(hangUp);
}
