import type { SchemaObject } from "../../protocol/schema.ts";
import { tokensOf } from "../kit/tokens.ts";
import type { Connection } from "./connection.ts";
import { lexicon, quoteName } from "./dialect.ts";
import type { HistoryTable } from "./history-table.ts";

const inDatabase = (column: string): string => `${column} = DATABASE() AND BINARY ${column} = DATABASE()`;

/** Each query gives a kind, a table, a name, and then traits. Definers and counters differ between equal schemas. */
const SOURCES = [
  `SELECT IF(table_type = 'SEQUENCE', 'sequence', 'table'), NULL, table_name, engine AS \`engine\`,
     table_collation AS \`collation\`, create_options AS \`options\`, table_comment AS \`comment\`,
     IF(table_type = 'SYSTEM VERSIONED', 'yes', NULL) AS versioned
   FROM information_schema.tables WHERE ${inDatabase("table_schema")} AND table_type <> 'VIEW'`,
  `SELECT 'column', table_name, column_name, column_type AS \`type\`, LOWER(is_nullable) AS nullable,
     NULLIF(CONCAT('', column_default), 'NULL') AS \`default\`, collation_name AS \`collation\`, extra AS extra,
     generation_expression AS \`generated\`, column_comment AS \`comment\`
   FROM information_schema.columns WHERE ${inDatabase("table_schema")}`,
  `SELECT 'index', table_name, index_name, CONCAT(IF(MIN(non_unique), '', 'UNIQUE '), MIN(index_type), ' (',
     GROUP_CONCAT(CONCAT_WS('', column_name, CONCAT('(', sub_part, ')'), IF(collation = 'D', ' DESC', ''))
       ORDER BY seq_in_index SEPARATOR ', '), ')') AS definition
   FROM information_schema.statistics WHERE ${inDatabase("table_schema")}
   GROUP BY BINARY table_name, table_name, index_name`,
  `SELECT 'constraint', k.table_name, k.constraint_name, CONCAT('FOREIGN KEY (',
     GROUP_CONCAT(column_name ORDER BY ordinal_position SEPARATOR ', '), ') REFERENCES ',
     MIN(IF(referenced_table_schema = DATABASE(), '', CONCAT(referenced_table_schema, '.'))), MIN(k.referenced_table_name), ' (',
     GROUP_CONCAT(referenced_column_name ORDER BY ordinal_position SEPARATOR ', '),
     ') ON UPDATE ', MIN(update_rule), ' ON DELETE ', MIN(delete_rule)) AS definition
   FROM information_schema.key_column_usage k JOIN information_schema.referential_constraints r
     ON r.constraint_name = k.constraint_name AND BINARY r.table_name = k.table_name
   WHERE ${inDatabase("k.table_schema")} AND ${inDatabase("r.constraint_schema")} AND referenced_column_name IS NOT NULL
   GROUP BY k.table_name, k.constraint_name`,
  `SELECT 'partition', table_name, CONCAT_WS('.', partition_name, subpartition_name), partition_method AS method,
     partition_expression AS expression, partition_description AS bound
   FROM information_schema.partitions WHERE ${inDatabase("table_schema")} AND partition_name IS NOT NULL`,
  `SELECT 'view', NULL, table_name, view_definition AS body, check_option AS \`check\`, security_type AS \`security\`
   FROM information_schema.views WHERE ${inDatabase("table_schema")}`,
  `SELECT 'trigger', event_object_table, trigger_name, CONCAT(action_timing, ' ', event_manipulation) AS \`when\`,
     action_order AS \`order\`, action_statement AS body
   FROM information_schema.triggers WHERE ${inDatabase("event_object_schema")}`,
  `SELECT LOWER(routine_type), NULL, routine_name, routine_definition AS body, dtd_identifier AS \`returns\`,
     security_type AS \`security\`, LOWER(is_deterministic) AS \`deterministic\`,
     (SELECT GROUP_CONCAT(CONCAT_WS(' ', parameter_mode, parameter_name, p.dtd_identifier) ORDER BY ordinal_position SEPARATOR ', ')
       FROM information_schema.parameters p WHERE ${inDatabase("p.specific_schema")} AND ordinal_position > 0
         AND p.specific_name = r.specific_name AND p.routine_type = r.routine_type) AS parameters
   FROM information_schema.routines r WHERE ${inDatabase("routine_schema")}`,
  `SELECT 'event', NULL, event_name, event_definition AS body, CONCAT(interval_value, ' ', interval_field) AS \`every\`
   FROM information_schema.events WHERE ${inDatabase("event_schema")}`,
];

/** MariaDB names a check within its table, and MySQL within its database. */
const CHECKS = {
  mariadb: `SELECT 'check', table_name, constraint_name, check_clause AS definition
    FROM information_schema.check_constraints WHERE ${inDatabase("constraint_schema")}`,
  mysql: `SELECT 'check', table_name, constraint_name, check_clause AS definition
    FROM information_schema.check_constraints JOIN information_schema.table_constraints USING (constraint_schema, constraint_name)
    WHERE ${inDatabase("constraint_schema")} AND constraint_type = 'CHECK'`,
};

export async function inspect(connection: Connection, history: HistoryTable): Promise<SchemaObject[]> {
  await connection.run("SET SESSION group_concat_max_len = 1048576");
  const flavour = (await connection.value("SELECT VERSION()"))?.includes("MariaDB") ? "mariadb" : "mysql";
  const own = `${quoteName(history.database)}.`;
  const objects: SchemaObject[] = [];
  for (const source of [...SOURCES, CHECKS[flavour]]) {
    const { columns, rows } = await connection.run(source);
    for (const [kind, table, name, ...values] of rows) {
      if (!kind || !name || history.is(table ?? (kind === "table" ? name : ""))) continue;
      const traits = columns.slice(3).flatMap((trait, at) => {
        const value = values[at]?.replaceAll(own, "");
        return value ? [[trait, trait === "body" ? withoutFormatting(value) : value]] : [];
      });
      objects.push({ kind, table: table ?? undefined, name, traits: Object.fromEntries(traits) });
    }
  }
  return objects;
}

function withoutFormatting(sql: string): string {
  try {
    return tokensOf(sql, lexicon)
      .map(({ value }) => value)
      .join(" ");
  } catch {
    // The catalogue shows a body with its strings' escapes already resolved, so it need not scan.
    return sql;
  }
}
