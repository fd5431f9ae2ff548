import type { Connection } from "../connection.ts";
import type { QueryBuffer } from "../query-buffer.ts";
import {
  CallGraph,
  DYNAMIC_SQL,
  executedPart,
  isDynamic,
  type SideEffect,
  withoutDefinedTables,
} from "./call-graph.ts";
import { type Hooks, onlySetsOrLocks } from "./hooks.ts";
import type { SchemaGuard } from "./schema-guard.ts";

/** Functions that run SQL on another connection, which commits by itself. */
export const DBLINK_FUNCTIONS = "dblink(_exec|_open|_send_query)?|pg_background_launch";

const DBLINK: SideEffect = {
  pattern: String.raw`(^|[^a-z0-9_$])(${DBLINK_FUNCTIONS})(?="?\s*\()`,
  objects: `SELECT tableoid, oid FROM pg_proc WHERE oid >= 16384 AND probin IS NOT NULL
    AND prosrc ~ '^(${DBLINK_FUNCTIONS}|dblink_record)$' AND has_function_privilege(oid, 'EXECUTE')`,
};
const HOLDS_BLOCK = /(^|;)\s*do\b/i;

/** The part of the schema guard that refuses dblink beforehand, as its work can be neither seen nor rolled back. */
export function refuseDblink(connection: Connection, guard: SchemaGuard): Hooks {
  const causeIn = async (statement: string, buffer: QueryBuffer): Promise<string | undefined> => {
    const dblink = await CallGraph.of(connection, DBLINK, buffer);
    if (!dblink.exists) return dblink.foundIn(executedPart(statement));
    const sql = withoutDefinedTables(executedPart(statement));
    const dynamic = await CallGraph.of(connection, DYNAMIC_SQL, buffer);
    const isDynamicBlock = HOLDS_BLOCK.test(sql) && isDynamic(sql);
    return dblink.foundIn(sql) ?? (isDynamicBlock || dynamic.namedIn(sql) ? "dynamic SQL" : undefined);
  };
  return {
    async before(sql, buffer) {
      const cause = onlySetsOrLocks(sql) ? undefined : await causeIn(sql, buffer);
      if (!cause) return;
      throw guard.refusal(
        `The migration uses ${cause}, which can run SQL on another connection, as dblink does. That cannot be kept inside the tenant's schema.`,
        cause === "dynamic SQL" ? "Revoke this role's EXECUTE on dblink's functions" : "Do the work on this connection",
      );
    },
  };
}
