import { fault } from "../../../protocol/errors.ts";
import type { Task } from "../../kit/driver.ts";
import { quoteName } from "../../kit/tokens.ts";
import { waitForLock } from "../../kit/waiting.ts";
import { lockHolder } from "../blockers.ts";
import type { Connection } from "../connection.ts";
import { quoteText } from "../dialect.ts";
import { HistoryTable } from "../history-table.ts";
import { CATALOG_SETTINGS, type Home, membersOf, schemasOf } from "./scope.ts";

/** Opens a transaction that holds the target against runners. */
export async function holdTarget(connection: Connection, home: Home, task: Task): Promise<void> {
  const { lockKey } = new HistoryTable(home, task.settings.table);
  const attempt = async (): Promise<true | undefined> => {
    const lock = `SELECT pg_catalog.pg_try_advisory_xact_lock(${lockKey})${connection.mark(true)}`;
    const [, taken] = await connection.run(["BEGIN ISOLATION LEVEL READ COMMITTED", lock]);
    if (taken?.rows[0]?.[0] === "t") return true;
    await connection.run(["ROLLBACK"]);
    return undefined;
  };
  await waitForLock(
    task,
    attempt,
    async () => `another runner, ${(await lockHolder(connection, lockKey)) ?? "now gone"}`,
  );
}

/** Empties a target in one transaction, which an error leaves open. `drop` also removes the home schema. */
export async function erasePlace(connection: Connection, place: Home, drop: boolean, task: Task): Promise<void> {
  // A URL that names a schema says that the database has other users, whose tables are not ours to remove.
  const home = { ...place, confined: place.confined || place.schema !== "public" };
  const { table, lockTimeoutMs } = task.settings;
  await holdTarget(connection, home, task);
  const results = await connection.run([
    ...CATALOG_SETTINGS,
    `SET LOCAL lock_timeout = ${lockTimeoutMs}`,
    "SET LOCAL client_min_messages = warning",
    `SELECT ${schemasOf(home, table)}, to_regnamespace(${quoteText(quoteName(home.schema))})`,
  ]);
  const [oids, exists] = results.at(-1)?.rows[0] ?? [];
  if (!exists) throw new HistoryTable(home, table).missing();
  const schemas = `'${oids}'::oid[]`;
  const extensions = `SELECT tableoid, oid, extnamespace FROM pg_extension WHERE extnamespace = ANY (${schemas})`;
  const doomed = drop ? `${membersOf(schemas)} UNION ALL ${extensions}` : membersOf(schemas);

  const objects = await connection.rows(
    `SELECT replace(type, 'statistics object', 'statistics'), identity
     FROM (${doomed}) m, pg_identify_object(classid, objid, 0) ORDER BY objid DESC`,
  );
  // Once the tables are locked, nothing new can come to depend on them.
  const tables = objects.filter(([type]) => type === "table").map(([, name]) => `ONLY ${name}`);
  if (tables.length > 0) await connection.run([`LOCK ${tables.join()}`]);
  const [outsider] = await connection.rows(outsiders(doomed, schemas, home.confined));
  if (outsider) {
    throw fault("outside_schema", `Erasing the target would also drop ${outsider[0]}, which is outside it.`, {
      hint: "Nothing was removed. Drop that object first, or its link to the target.",
    });
  }
  const emptied = await connection.rows(
    `SELECT oid::regnamespace FROM pg_namespace WHERE oid = ANY (${schemas}) AND (${drop}
      OR nspname NOT IN (${quoteText(home.schema)}, 'public') AND oid NOT IN (SELECT extnamespace FROM pg_extension))`,
  );
  await connection.run([
    ...objects.map(([type, name]) => `DROP ${type} IF EXISTS ${name} CASCADE`),
    ...emptied.map(([name]) => `DROP SCHEMA ${name}`),
  ]);
  await connection.run(["COMMIT"], "never");
}

/** A query: something that depends on the doomed objects or on their parts, and is not one of them. */
function outsiders(doomed: string, schemas: string, confined: boolean): string {
  const dependents = `LATERAL (SELECT * FROM pg_depend WHERE refclassid = i.classid AND refobjid = i.objid OFFSET 0) d`;
  // These are in no schema, and are useless without the type or function that they were made for.
  const followers = ["pg_cast", ...(confined ? [] : ["pg_event_trigger"])].map((name) => `'${name}'::regclass`);
  return `WITH RECURSIVE inside AS (
      SELECT classid, objid FROM (${doomed}) m
      UNION
      SELECT d.classid, d.objid FROM inside i, ${dependents}
      WHERE CASE WHEN deptype IN ('i', 'e') OR d.classid IN (${followers.join()}) THEN true WHEN deptype = 'n' THEN false
        ELSE coalesce(
          (SELECT relnamespace FROM pg_trigger t, pg_class c WHERE t.tableoid = d.classid AND t.oid = d.objid AND c.oid = tgrelid),
          to_regnamespace((pg_identify_object(d.classid, d.objid, 0)).schema)::oid) = ANY (${schemas} || 'pg_toast'::regnamespace::oid)
          IS NOT FALSE END)
    SELECT pg_describe_object(d.classid, d.objid, d.objsubid) FROM inside i, ${dependents}
    WHERE (d.classid, d.objid) NOT IN (SELECT classid, objid FROM inside) ORDER BY 1 LIMIT 1`;
}
