import { ignoring } from "../../kit/attempts.ts";
import { type CatalogRow, definitionOf, grouped, readCatalog, type TableDefinition } from "../connection/catalog.ts";
import type { Connection } from "../connection/connection.ts";
import { quoteName } from "../dialect.ts";
import { outlineOf, type Word } from "../sql/words.ts";
import type { InspectedObject } from "./inspect.ts";

const NO_EFFECT = /^(partitioned|stats_\w+=.*|row_format=dynamic)$/i;
/** The table has gone since it was listed, or the login has rights on some of its columns only. */
const unlessHidden = ignoring(["1146", "1142"]);

/** Tables and sequences, with all that belongs to them but triggers. */
export async function inspectTables(
  connection: Connection,
  relations: readonly CatalogRow[],
  mariadb: boolean,
): Promise<InspectedObject[]> {
  const tables = relations.filter(({ table_type = "" }) => !/VIEW|SEQUENCE|TEMPORARY/.test(table_type));
  const definitions = new Map<string | undefined, TableDefinition | undefined>();
  for (const { table_name = "" } of tables)
    definitions.set(table_name, await definitionOf(connection, table_name).catch(unlessHidden));
  const read = async (view: string, column = "table_schema"): Promise<CatalogRow[]> =>
    (await readCatalog(connection, view, column)).filter(({ table_name }) => definitions.has(table_name));
  const partitions = (await read("partitions")).filter(({ partition_name }) => partition_name);
  const rules = await read("referential_constraints", "constraint_schema");
  const keys = (await read("key_column_usage")).filter(({ referenced_column_name }) => referenced_column_name);

  const found = [
    ...tables.flatMap((table) => describeTable(table, definitions.get(table.table_name))),
    ...(await read("columns")).map((column) => describeColumn(column, definitions.get(column.table_name), mariadb)),
    ...grouped(await read("statistics"), ["table_name", "index_name"], "seq_in_index").map((parts) =>
      describeIndex(parts, definitions.get(parts[0]?.table_name)),
    ),
    ...grouped(keys, ["table_name", "constraint_name"], "ordinal_position").map((parts) => describeKey(parts, rules)),
    ...grouped(partitions, ["table_name", "partition_name"], "subpartition_ordinal_position").flatMap(
      describePartition,
    ),
    ...(await checks(connection, mariadb)),
  ];
  for (const { table_name = "", table_type, table_comment } of relations) {
    if (table_type === "SEQUENCE") found.push(await describeSequence(connection, table_name, table_comment));
  }
  return found;
}

function describeTable(table: CatalogRow, definition: TableDefinition | undefined): InspectedObject[] {
  const { table_name: name, create_options = "" } = table;
  const { items = [], options = [], textOf = () => "" } = definition ?? {};
  const from = (key: string): readonly Word[] => {
    const at = options.findIndex((word) => word.key === key);
    return at === -1 ? [] : options.slice(at);
  };
  const union = from("UNION");
  const traits = {
    engine: table.engine,
    collation: table.table_collation,
    options: create_options
      .split(" ")
      .filter((option) => option && !NO_EFFECT.test(option))
      .sort()
      .join(" "),
    versioned: table.table_type === "SYSTEM VERSIONED" ? "yes" : undefined,
    partitioning: partitioning(from("PARTITION"), textOf),
    union: textOf(union.slice(2, union.findIndex(({ key }) => key === ")") + 1)),
    insert_method: from("INSERT_METHOD")[2]?.text,
    comment: table.table_comment,
  };
  const periods = items
    .filter(([first, second]) => first?.key === "PERIOD" && second?.key === "FOR")
    .map((item) => ({
      kind: "period",
      table: name,
      name: item[2]?.text,
      traits: { definition: textOf(item.slice(3)) },
    }));
  return [{ kind: "table", name, traits }, ...periods];
}

/** How rows are shared out. The list of partitions is left out, as are the start and count of those that the server adds. */
function partitioning(words: readonly Word[], textOf: TableDefinition["textOf"]): string {
  const list = words.findIndex(({ key }, at) => key === "(" && words[at + 1]?.key === "PARTITION");
  const text = textOf(list === -1 ? words : words.slice(0, list)).replace(/^PARTITION BY /, "");
  return text.replace(/ STARTS TIMESTAMP'[^']*'| PARTITIONS \d+/g, "");
}

function describeColumn(
  column: CatalogRow,
  definition: TableDefinition | undefined,
  mariadb: boolean,
): InspectedObject {
  const { column_type = "", extra = "" } = column;
  const traits = {
    // Drivers take tinyint(1) for a boolean. Any other width is only for show.
    type: column_type.replace(/^(?!tinyint\(1\))(\w*int)\(\d+\)(?!.*zerofill)/, "$1"),
    nullable: column.is_nullable?.toLowerCase(),
    default: defaultOf(column, definition, mariadb),
    collation: column.collation_name,
    extra,
    generated: column.generation_expression,
    srid: column.srs_id,
    comment: column.column_comment,
  };
  return { kind: "column", table: column.table_name, name: column.column_name, traits };
}

/** MariaDB gives SQL, in which NULL is no default. MySQL gives the value, and ends a binary one at its first zero. */
function defaultOf(column: CatalogRow, definition: TableDefinition | undefined, mariadb: boolean): string | undefined {
  const { column_default: given, column_name } = column;
  if (mariadb) return given === "NULL" ? undefined : given;
  if (!given?.startsWith("0x") || !definition) return given === "" ? "''" : given;
  const item = definition.items.find(([name]) => name?.key === "'" && name.text === column_name) ?? [];
  const at = item.findIndex(({ key }) => key === "DEFAULT") + 1;
  return definition.textOf(item.slice(at, at + 1));
}

function describeIndex(parts: readonly CatalogRow[], definition: TableDefinition | undefined): InspectedObject {
  const [index = {}] = parts;
  const columns = parts.map(
    ({ column_name, expression, sub_part, collation }) =>
      `${column_name ?? `(${expression})`}${sub_part ? `(${sub_part})` : ""}${collation === "D" ? " DESC" : ""}`,
  );
  const isNamed = (item: readonly Word[]): boolean => {
    const at = item.slice(0, 2).findIndex(({ key }) => key === "KEY");
    return at !== -1 && (item[0]?.key === "PRIMARY" ? "PRIMARY" : item[at + 1]?.text) === index.index_name;
  };
  const written = definition?.items.find(isNamed) ?? [];
  const parser = written.findIndex(({ key }) => key === "PARSER");
  const traits = {
    definition: `${index.non_unique === "0" ? "UNIQUE " : ""}${index.index_type} (${columns.join(", ")})`,
    ignored: index.ignored === "YES" || index.is_visible === "NO" ? "yes" : undefined,
    disabled: index.comment === "disabled" ? "yes" : undefined,
    without_overlaps: outlineOf(written).includes("WITHOUT OVERLAPS") ? "yes" : undefined,
    parser: parser === -1 ? undefined : written[parser + 1]?.text,
    comment: index.index_comment,
  };
  return { kind: "index", table: index.table_name, name: index.index_name, traits };
}

function describeKey(parts: readonly CatalogRow[], rules: readonly CatalogRow[]): InspectedObject {
  const [{ table_name, constraint_name, table_schema, referenced_table_schema, referenced_table_name } = {}] = parts;
  const rule = rules.find((each) => each.table_name === table_name && each.constraint_name === constraint_name);
  const list = (column: string): string => parts.map((part) => part[column]).join(", ");
  const database = referenced_table_schema === table_schema ? "" : `${referenced_table_schema}.`;
  const actions = `ON UPDATE ${rule?.update_rule} ON DELETE ${rule?.delete_rule}`.replaceAll("NO ACTION", "RESTRICT");
  const definition = `FOREIGN KEY (${list("column_name")}) REFERENCES ${database}${referenced_table_name} (${list("referenced_column_name")}) ${actions}`;
  // pt-online-schema-change puts an underscore before the name each time that it copies the table.
  return { kind: "constraint", table: table_name, name: constraint_name?.replace(/^_+/, ""), traits: { definition } };
}

/** Jobs add and drop partitions of a range or a list, and the server those of a history. The number of the rest decides where a row lies. */
function describePartition([first = {}]: readonly CatalogRow[]): InspectedObject[] {
  const { table_name: table, partition_name: name, partition_method = "", partition_description } = first;
  if (partition_method === "SYSTEM_TIME") return [];
  const counts = /^(RANGE|LIST)/.test(partition_method) ? "named" : undefined;
  const traits = { bound: partition_description, comment: first.partition_comment };
  return [{ kind: "partition", table, name, traits, counts }];
}

/** MariaDB names a check within its table, and MySQL within its database. */
async function checks(connection: Connection, mariadb: boolean): Promise<InspectedObject[]> {
  const found = await readCatalog(connection, "check_constraints", "constraint_schema");
  const constraints =
    mariadb || found.length === 0 ? [] : await readCatalog(connection, "table_constraints", "table_schema");
  return found.map(({ table_name, constraint_name: name, check_clause: definition }) => {
    const constraint = constraints.find((each) => each.constraint_type === "CHECK" && each.constraint_name === name);
    const enforced = constraint?.enforced === "NO" ? "no" : undefined;
    return { kind: "check", table: table_name ?? constraint?.table_name, name, traits: { definition, enforced } };
  });
}

async function describeSequence(connection: Connection, name: string, comment?: string): Promise<InspectedObject> {
  const [[, sql] = []] = (await connection.rows(`SHOW CREATE SEQUENCE ${quoteName(name)}`).catch(unlessHidden)) ?? [];
  const options = sql?.slice(`CREATE SEQUENCE ${quoteName(name)}`.length).split(" ENGINE=")[0] ?? "";
  const value = (option: string): string | undefined => new RegExp(` ${option} (-?\\d+)`).exec(options)?.[1];
  const traits = {
    type: / as (.+?) start /.exec(options)?.[1],
    start: value("start with"),
    minimum: value("minvalue"),
    maximum: value("maxvalue"),
    increment: value("increment by"),
    cache: value("cache"),
    cycle: / cycle\b/.test(options) ? "yes" : undefined,
    comment,
  };
  return { kind: "sequence", name, traits };
}
