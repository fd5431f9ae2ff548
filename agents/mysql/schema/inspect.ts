import { failureOf } from "../../../protocol/errors.ts";
import type { SchemaExtra, SchemaObject } from "../../../protocol/schema.ts";
import { edited } from "../../kit/edits.ts";
import { catalogRows, readCatalog, readPlainly } from "../connection/catalog.ts";
import type { Connection } from "../connection/connection.ts";
import { NO_MODE } from "../dialect.ts";
import { type HistoryTable, SUBSTITUTES_TABLE } from "../history/history-table.ts";
import { isToolObject } from "../history/tool-tables.ts";
import { referencesIn } from "../sql/references.ts";
import { wordsOf } from "../sql/words.ts";
import { inspectGrants } from "./grants.ts";
import { inspectPrograms } from "./programs.ts";
import { inspectTables } from "./tables.ts";

/** An object as it is read. A trait that is empty or undefined is left out. */
export interface InspectedObject extends Omit<SchemaObject, "traits" | "name"> {
  readonly name: string | undefined;
  readonly traits: Readonly<Record<string, string | undefined>>;
}

interface Inspection {
  readonly include: readonly SchemaExtra[];
  readonly scratch: boolean;
  /** The account that has made a replay's routines. Only it and administrators see their bodies. */
  readonly definer?: Connection;
}

/** Traits that are SQL, in which the database may name itself. */
const SQL_TRAITS = /^(body|default|generated|definition)$/;

/** MySQL 8 marks each string in an expression with the character set of the client that last rebuilt its table. */
const INTRODUCER = /\b_(?!binary)[a-z0-9]+(?=\\')/g;

/** Definers, counters and statistics differ between equal schemas, and are left out. */
export async function inspect(
  connection: Connection,
  history: HistoryTable,
  { include, scratch, definer = connection }: Inspection,
): Promise<SchemaObject[]> {
  for (const each of new Set([connection, definer])) await readPlainly(each);
  const [{ version = "", ...defaults } = {}] = await catalogRows(
    connection,
    "SELECT VERSION() AS version, @@collation_database AS `collation`, @@GLOBAL.sql_mode AS sql_mode",
  );
  const isOurs = (name: string): boolean => history.isOwn(name) || (scratch && name === SUBSTITUTES_TABLE);
  const relations = (await readCatalog(connection, "tables", "table_schema")).filter(
    ({ table_name = "" }) => !isOurs(table_name),
  );
  const names = relations.map(({ table_name = "" }) => table_name);
  const isTools = (name: string): boolean => isToolObject(name, names);
  const found: InspectedObject[] = [
    ...(await inspectTables(connection, relations, version.includes("MariaDB"))),
    ...(await inspectPrograms(definer, isTools)),
    ...(include.includes("grants") ? await inspectGrants(connection, history, scratch) : []),
  ];

  const objects = found.flatMap(({ name, traits, ...object }): SchemaObject[] => {
    if (name === undefined || isOurs(object.table ?? "")) return [];
    const kept = Object.entries(traits).flatMap(([trait, value]) => {
      if (!value || (trait === "comment" && !include.includes("comments"))) return [];
      const text = SQL_TRAITS.test(trait) ? canonical(value, history, names, trait === "body") : value;
      return [[trait, text] as const];
    });
    const counts = /^(table|trigger)$/.test(object.kind) && isTools(name) ? "replayed" : object.counts;
    return [{ ...object, name, traits: Object.fromEntries(kept), ...(counts && { counts }) }];
  });
  const traits = { collation: defaults.collation ?? "", sql_mode: defaults.sql_mode || NO_MODE };
  return [{ kind: "defaults", name: "database", traits }, ...objects];
}

/** Without the database's own name, and for a body without its formatting and comments. */
function canonical(written: string, history: HistoryTable, tables: readonly string[], isBody: boolean): string {
  // MySQL keeps the semicolon after a body, if the client sent it.
  const sql = isBody ? written.replace(/[\s;]+$/, "") : written.replace(INTRODUCER, "");
  if (!isBody && !sql.includes(".")) return sql;
  try {
    const words = wordsOf(sql);
    const indexes = new Map(words.map(({ start }, at) => [start, at]));
    const edits = referencesIn(words).flatMap(({ database, role, start }) => {
      const at = indexes.get(start) ?? 0;
      const [dot, object] = [words[at + 1], words[at + 2]];
      const isDatabase = role !== "unsure" || (tables.includes(object?.text ?? "") && !tables.includes(database));
      return history.isIn(database) && dot?.key === "." && isDatabase ? [{ start, end: dot.end, text: "" }] : [];
    });
    const text = edited(sql, edits);
    if (!isBody) return text;
    const pieces = wordsOf(text).map(({ start, end }) => text.slice(start, end));
    return pieces.join(" ");
  } catch (error) {
    // The catalogue may show a text with its strings' escapes already resolved, so it need not scan.
    if (failureOf(error).code !== "invalid_migration") throw error;
    return sql.replaceAll(`\`${history.database}\`.`, "");
  }
}
