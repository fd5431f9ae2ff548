import { FlotillaError, failureOf } from "../../../protocol/errors.ts";
import type { Settings } from "../../../protocol/model.ts";
import type { SchemaExtra, SchemaObject } from "../../../protocol/schema.ts";
import type { Connection } from "../connection/connection.ts";
import type { Home } from "../connection/home.ts";
import { HistoryTable, setLockTimeout, TOGETHER_WAIT_MS } from "../history/history-table.ts";
import { CATALOG_SETTINGS } from "../sql/scope.ts";
import { canonical } from "./canonical.ts";
import { inspectionQuery, parseCatalog } from "./catalog.ts";

export type Inspection = SchemaObject[] | FlotillaError;

/** Printing a view locks its tables until the query ends, and the server's table of locks is small. */
const SCHEMAS_PER_QUERY = 25;

/** Describes one target in one round trip. Inside a transaction, the settings that it makes last until that ends. */
export async function inspectPlace(
  connection: Connection,
  home: Home,
  settings: Settings,
  include: readonly SchemaExtra[] = [],
): Promise<SchemaObject[]> {
  const [found = []] = await read(connection, [home], settings.table, include, settings.lockWaitMs);
  if (found instanceof FlotillaError) throw found;
  return found;
}

/** Describes targets in one database: many to a round trip, and singly those of a round trip that failed. */
export async function inspectPlaces(
  connection: Connection,
  homes: readonly Home[],
  settings: Settings,
  include: readonly SchemaExtra[] = [],
): Promise<Inspection[]> {
  const survive = (error: unknown): FlotillaError => {
    if (connection.mustClose) throw error;
    return new FlotillaError(failureOf(error));
  };
  const inspections: Inspection[] = [];
  for (let start = 0; start < homes.length; start += SCHEMAS_PER_QUERY) {
    const chunk = homes.slice(start, start + SCHEMAS_PER_QUERY);
    const together = await read(connection, chunk, settings.table, include, TOGETHER_WAIT_MS).catch(survive);
    if (Array.isArray(together)) inspections.push(...together);
    else
      for (const home of chunk)
        inspections.push(await inspectPlace(connection, home, settings, include).catch(survive));
  }
  return inspections;
}

async function read(
  connection: Connection,
  homes: readonly Home[],
  table: string,
  include: readonly SchemaExtra[],
  waitMs: number,
): Promise<Inspection[]> {
  const results = await connection.run([
    setLockTimeout(waitMs),
    ...CATALOG_SETTINGS,
    // Else a constant of type money is printed in the database's own locale.
    "SET LOCAL lc_monetary = 'C'",
    inspectionQuery(homes, table, include),
  ]);
  return homes.map((home, index) => {
    const json = results.at(-1)?.rows[index]?.[0];
    return json ? canonical(parseCatalog(json), home.schema) : new HistoryTable(home, table).missing();
  });
}
