import { fault } from "../../../protocol/errors.ts";
import type { Connection } from "../connection/connection.ts";

/** Throws unless the connection is to the scratch database of this name. A pooler may lead every name to one real database. */
export async function requireScratch(connection: Connection, name: string): Promise<void> {
  const reached = await connection.value("SELECT pg_catalog.current_database()");
  if (reached === name) return;
  throw fault("invalid_target", `The scratch server leads to the database ${reached} when it is asked for a new one.`, {
    hint: "No migration ran there. Name the server itself, and not a pooler or proxy that chooses the database.",
  });
}
