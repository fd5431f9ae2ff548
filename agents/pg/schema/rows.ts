import type { Connection } from "../connection/connection.ts";
import type { CatalogObject } from "./catalog.ts";
import { literal } from "./statements.ts";

const ROWS_PER_INSERT = 500;

/** Statements that put back a table's own rows, in the order of its key or else of their text. */
export async function tableRows(
  connection: Connection,
  { facts }: CatalogObject,
  columns: readonly CatalogObject[],
): Promise<string[]> {
  const names = columns.filter(({ traits }) => !traits.generated).map((column) => column.facts.ref);
  const list = names.join(", ");
  const order = `${facts.key ? `${facts.key}, ` : ""}ROW(${list})::text COLLATE "C"`;
  const rows = await connection.rows(`SELECT ${list} FROM ONLY ${facts.ref} ORDER BY ${order}`);
  if (names.length === 0) return rows.map(() => `INSERT INTO ${facts.ref} DEFAULT VALUES`);
  const overriding = columns.some(({ traits }) => traits.identity) ? " OVERRIDING SYSTEM VALUE" : "";
  const statements: string[] = [];
  for (let start = 0; start < rows.length; start += ROWS_PER_INSERT) {
    const values = rows.slice(start, start + ROWS_PER_INSERT).map((row) => `\n  (${row.map(literal).join(", ")})`);
    statements.push(`INSERT INTO ${facts.ref} (${list})${overriding} VALUES${values.join()}`);
  }
  return statements;
}

/** Lets a table's owner see all its rows, in a transaction that is going to be rolled back. */
export async function unforcePolicies(connection: Connection, { facts }: CatalogObject): Promise<void> {
  const active = await connection.value(`SELECT row_security_active(${literal(facts.ref)})`);
  if (active === "t") await connection.run([`ALTER TABLE ONLY ${facts.ref} NO FORCE ROW LEVEL SECURITY`]);
}

/** Statements that move the sequences, those of identity columns too, to where they stand. */
export async function sequenceValues(connection: Connection, objects: readonly CatalogObject[]): Promise<string[]> {
  const names = objects.flatMap(({ kind, facts }) => (kind === "sequence" ? facts.ref : facts.sequence) ?? []).sort();
  if (names.length === 0) return [];
  const results = await connection.run(
    names.map(
      (name) => `SELECT last_value, is_called::text FROM ${name} s, pg_sequence
        WHERE seqrelid = s.tableoid AND (is_called OR last_value <> seqstart)`,
    ),
  );
  return results.flatMap(({ rows }, index) =>
    rows.map(([value, called]) => `SELECT setval(${literal(names[index])}, ${value}, ${called})`),
  );
}
