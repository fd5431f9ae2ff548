import { fault } from "../../../protocol/errors.ts";
import type { Dropped } from "../../../protocol/model.ts";
import { SEEDS_TABLE } from "../../../protocol/tables.ts";
import { COLUMNS } from "../../kit/ledger.ts";
import type { Program } from "../../kit/program.ts";
import { postgresReplicationName, postgresReplicationSchema } from "../../kit/replication.ts";
import { quoteName } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import { type Home, isLogins, isWhole } from "../connection/home.ts";
import { quoteText } from "../dialect.ts";
import { writtenBy } from "../history/evidence.ts";
import { HistoryTable } from "../history/history-table.ts";
import { CATALOG_SETTINGS, isOurs, membersOf, nameList, schemasOf } from "../sql/scope.ts";
import { Creations } from "./creations.ts";

export interface Erasure {
  readonly home: Home;
  /** The home schema goes too. */
  readonly drop: boolean;
  readonly migrations: readonly Program[];
}

/** `kind` and `name` are as DROP takes them. */
interface Erased extends Dropped {
  readonly isOurs: boolean;
}

/**
 * What erasing a target drops, in order. Call it in a transaction. Throws `outside_schema` if that would take anything else
 * along. Extensions, publications and the like may be the platform's, so they go only if a migration could not run again
 * while they are there, and nothing that stays needs them.
 */
export async function findErased(
  connection: Connection,
  { home, drop, migrations }: Erasure,
  table: string,
  lock?: (tables: string[]) => Promise<void>,
): Promise<Erased[]> {
  const created = new Creations(migrations);
  const history = new HistoryTable(home, table);
  const schemas = await schemasToEmpty(connection, history, created);
  const isOurTable = `classid = 'pg_class'::regclass AND objid IN (SELECT oid FROM pg_class WHERE ${isOurs(table)})`;
  let erased = `SELECT classid, objid FROM (${membersOf(schemas)}) m, pg_identify_object(classid, objid, 0) o
      WHERE NOT ${postgresReplicationName("split_part(split_part(identity, '.', 2), '(', 1)")} OR o.name = ANY (${created.outright("table")})
    UNION SELECT tableoid, oid FROM pg_class WHERE relnamespace = ${quoteText(quoteName(history.schema))}::regnamespace
      AND relkind = 'r' AND relname = ANY (${nameList([table, SEEDS_TABLE])})
    UNION SELECT tableoid, oid FROM pg_extension WHERE ${drop} AND extnamespace = ANY (${schemas})`;
  const describe = async (): Promise<Erased[]> => {
    const rows = await connection.rows(
      `SELECT replace(type, 'statistics object', 'statistics'), identity, ${isOurTable}
       FROM (${erased}) m, pg_identify_object(classid, objid, 0) ORDER BY objid DESC`,
    );
    return rows.map(([kind, name, ours]) => ({ kind: kind ?? "", name: name ?? "", isOurs: ours === "t" }));
  };
  await lock?.((await describe()).filter(({ kind }) => kind === "table").map(({ name }) => name));

  const [outsider] = await connection.rows(outsiders(erased, schemas, home));
  if (outsider) {
    throw fault("outside_schema", `Erasing the target would also drop ${outsider[0]}, which is outside it.`, {
      hint: "Nothing was removed. Drop that object first, or its link to the target.",
    });
  }
  for (const [catalog, oid] of await connection.rows(obstacles(schemas, home, created))) {
    const more = `${erased} UNION SELECT ${catalog}::oid, ${oid}::oid`;
    if ((await connection.rows(outsiders(more, schemas, home))).length === 0) erased = more;
  }

  // A schema on the login's path decides where new tables go.
  const lasting = nameList([home.schema, ...(home.defaultPath ?? [])]);
  const emptied = await connection.rows(
    `SELECT oid::regnamespace, nspname FROM pg_namespace n WHERE oid = ANY (${schemas})
       AND (${drop} OR nspname <> ALL (${nameList(["public", history.schema])}) AND (nspname <> ALL (${lasting}) OR nspname = ANY (${created.outright("schema")})))
       AND NOT EXISTS (SELECT classid, objid FROM (${membersOf("ARRAY[n.oid]")}) m
         UNION SELECT tableoid, oid FROM pg_extension WHERE extnamespace = n.oid EXCEPT (${erased}))`,
  );
  const needless = emptied.filter(([, name]) => drop || !created.presuppose(name ?? ""));
  return [...(await describe()), ...needless.map(([name]) => ({ kind: "schema", name: name ?? "", isOurs: false }))];
}

/**
 * The target's extent as an SQL array, without the schemas of replication tools, or of histories that have another name.
 * To a login's own schema come those that its migrations have created, which they could not do again.
 */
async function schemasToEmpty(connection: Connection, history: HistoryTable, created: Creations): Promise<string> {
  const { home } = history;
  const hasHistory = `oid IN (SELECT relnamespace FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
    WHERE c.oid >= 16384 AND relkind = 'r' AND relname <> ${quoteText(SEEDS_TABLE)} AND attname = ANY (${nameList(COLUMNS)})
    GROUP BY c.oid, relnamespace HAVING count(*) = ${COLUMNS.length})`;
  const written = isLogins(home) && home.partial ? await writtenBy(connection, history.schema, history.name) : [];
  const made = `nspname = ANY (${nameList([...written].flatMap(([name, isNew]) => (isNew ? [name] : [])))})
    AND nspname = ANY (${created.outright("schema")}) AND oid = ANY (${schemasOf({ ...home, partial: false }, history.name)})`;
  const results = await connection.run([
    ...CATALOG_SETTINGS,
    `SELECT array_agg(oid), bool_or(nspname = ${quoteText(home.schema)}) FROM pg_namespace
     WHERE (oid = ANY (${schemasOf(home, history.name)}) OR ${made}) AND (nspname = ANY (${nameList([home.schema, history.schema])})
       OR NOT ${hasHistory} AND (NOT ${postgresReplicationSchema("nspname")} OR nspname = ANY (${created.outright("schema")})))`,
  ]);
  const [oids, exists] = results.at(-1)?.rows[0] ?? [];
  if (exists !== "t") throw history.missing();
  return `'${oids}'::oid[]`;
}

/** A query, newest first: objects that are no members of a schema, and that would make a migration fail if they stayed. */
function obstacles(schemas: string, home: Home, created: Creations): string {
  return `SELECT tableoid::oid, oid FROM pg_extension WHERE extnamespace = ANY (${schemas}) AND pg_has_role(extowner, 'USAGE')
      AND (extname = ANY (${created.outright("extension")}) OR extnamespace IN (SELECT oid FROM pg_namespace
        WHERE nspname <> 'public' AND nspname = ANY (${created.outright("schema")})))
    UNION ALL SELECT tableoid, oid FROM pg_publication
      WHERE ${isWhole(home)} AND pg_has_role(pubowner, 'USAGE') AND pubname = ANY (${created.outright("publication")})
    UNION ALL SELECT tableoid, oid FROM pg_foreign_server
      WHERE ${isWhole(home)} AND pg_has_role(srvowner, 'USAGE') AND srvname = ANY (${created.outright("server")})
    ORDER BY 2 DESC`;
}

/** A query: something that depends on the erased objects or on their parts, and is not one of them. */
function outsiders(erased: string, schemas: string, home: Home): string {
  const dependents = `LATERAL (SELECT * FROM pg_depend WHERE refclassid = i.classid AND refobjid = i.objid OFFSET 0) d`;
  // These are in no schema, and are useless without the type, function or server that they were made for.
  const followers = ["pg_cast", "pg_user_mapping", ...(isWhole(home) ? ["pg_event_trigger"] : [])];
  // The history may lie outside the target's schemas, and its key and index go with it.
  const isHistory = `i.classid = 'pg_class'::regclass AND i.objid IN (SELECT objid FROM (${erased}) m, pg_class c
    WHERE c.oid = objid AND relnamespace <> ALL (${schemas}))`;
  return `WITH RECURSIVE inside AS (
      SELECT classid, objid FROM (${erased}) m
      UNION
      SELECT d.classid, d.objid FROM inside i, ${dependents}
      WHERE CASE WHEN deptype IN ('i', 'e') OR d.classid IN (${followers.map((name) => `'${name}'::regclass`).join()}) THEN true
        WHEN deptype = 'n' THEN false WHEN ${isHistory} THEN true
        ELSE coalesce(
          (SELECT relnamespace FROM pg_trigger t, pg_class c WHERE t.tableoid = d.classid AND t.oid = d.objid AND c.oid = tgrelid),
          to_regnamespace((pg_identify_object(d.classid, d.objid, 0)).schema)::oid) = ANY (${schemas} || 'pg_toast'::regnamespace::oid)
          IS NOT FALSE END)
    SELECT pg_describe_object(d.classid, d.objid, d.objsubid) FROM inside i, ${dependents}
    WHERE (d.classid, d.objid) NOT IN (SELECT classid, objid FROM inside) ORDER BY 1 LIMIT 1`;
}
