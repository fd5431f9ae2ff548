import type { Connection } from "../connection/connection.ts";
import type { QueryBuffer } from "../connection/query-buffer.ts";
import {
  CallGraph,
  DEFINES,
  DYNAMIC_SQL,
  executedPart,
  isDynamic,
  type SideEffect,
  withoutDefinedTables,
} from "./call-graph.ts";
import { type Hooks, onlySetsOrLocks } from "./hooks.ts";
import type { SchemaGuard } from "./schema-guard.ts";
import type { SchemaTest } from "./sequence-watch.ts";

/** Functions that run SQL on another connection, which commits by itself. */
export const DBLINK_FUNCTIONS = "dblink(_exec|_open|_send_query)?|pg_background_launch";

const DBLINK: SideEffect = {
  pattern: String.raw`(^|[^a-z0-9_$])(${DBLINK_FUNCTIONS})(?="?\s*\()`,
  objects: `SELECT tableoid, oid FROM pg_proc WHERE oid >= 16384 AND probin IS NOT NULL
    AND prosrc ~ '^(${DBLINK_FUNCTIONS}|dblink_record)$' AND has_function_privilege(oid, 'EXECUTE')`,
};
/** A block that installs the extension if it is missing names it, and calls nothing. */
const EXTENSION_NAME = /\bextname\s*=\s*'\w+'|\bextension\s+(if\s+not\s+exists\s+)?"?\w+/gi;
const WRITES = /\b(insert|update|delete|merge|truncate|copy)\b/i;
const WRITES_UNNAMED_TABLE =
  /\b(insert\s+into|update|delete\s+from|merge\s+into|truncate(\s+table)?)\s+(only\s+)?[%']/i;

/** The part of the schema guard that refuses dblink beforehand, as its work can be neither seen nor rolled back. */
export function refuseDblink(connection: Connection, guard: SchemaGuard, isOwnOrShared: SchemaTest): Hooks {
  /** Without other tenants' objects. They have the same names, and may have triggers that this tenant has yet to get. */
  let own: CallGraph | undefined;
  const causeIn = async (statement: string, buffer: QueryBuffer): Promise<string | undefined> => {
    const anywhere = await CallGraph.of(connection, DBLINK, buffer);
    if (!anywhere.exists) return anywhere.foundIn(executedPart(statement));
    const sql = withoutDefinedTables(executedPart(statement)).replace(EXTENSION_NAME, "");
    const dynamic = await CallGraph.of(connection, DYNAMIC_SQL, buffer);
    const writes = WRITES.test(sql) || dynamic.namedIn(sql, false) !== undefined;
    const writesAnyTable = isDynamic(sql) && WRITES_UNNAMED_TABLE.test(sql);
    const causeBy = (graph: CallGraph): string | undefined =>
      graph.foundIn(sql, writes) ??
      (writesAnyTable && graph.table ? `dynamic SQL that may write to ${graph.table}` : undefined);
    if (!causeBy(anywhere)) return undefined;
    own ??= await CallGraph.within(isOwnOrShared, DBLINK, buffer);
    return causeBy(own);
  };
  return {
    async before(sql, buffer) {
      const cause = onlySetsOrLocks(sql) ? undefined : await causeIn(sql, buffer);
      if (own && DEFINES.test(sql)) own = undefined;
      if (!cause) return;
      throw guard.refusal(
        `The migration uses ${cause}, which can run SQL on another connection, as dblink does. That cannot be kept inside the tenant's schema.`,
        "Do the work on this connection",
      );
    },
  };
}
