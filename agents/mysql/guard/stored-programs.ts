import { ignoring } from "../../kit/attempts.ts";
import type { Connection } from "../connection/connection.ts";
import { quoteName, quoteText } from "../dialect.ts";
import { assignmentsIn, upTo } from "../sql/dynamic-sql.ts";
import { wordsToCheck } from "../sql/reaches.ts";
import { itemsOf, type Word } from "../sql/words.ts";

/** A view, trigger or routine. */
export interface StoredProgram {
  readonly database: string;
  readonly kind: string;
  readonly name: string;
  /** The name by which a statement sets it off, in lower case: a trigger's is its table's. */
  readonly handle: string;
  /** Of a trigger: INSERT, UPDATE or DELETE. */
  readonly event: string;
}

export interface Source {
  readonly parameters: readonly { readonly name: Word | undefined; readonly isOutput: boolean }[];
  readonly body: readonly Word[];
}

/** A view of the catalogue, its column for the database, and those for the other fields of `StoredProgram`. */
const LISTS = [
  ["views", "table_schema", ["'view'", "table_name", "table_name", "''"]],
  ["triggers", "event_object_schema", ["'trigger'", "trigger_name", "event_object_table", "event_manipulation"]],
  ["routines", "routine_schema", ["LOWER(routine_type)", "routine_name", "routine_name", "''"]],
] as const;
const unlessRefused = ignoring("database_error");
const MAY_DEFINE = /\b(view|trigger|procedure|function|rename|call|execute)\b/i;

/** The views, triggers and routines of a server. Each is read once, when first needed. */
export class StoredPrograms {
  readonly #lists = new Map<string, readonly StoredProgram[]>();
  readonly #sources = new Map<StoredProgram, Source | undefined>();

  /** Call for each statement that is let through. */
  notice(sql: string): void {
    if (!MAY_DEFINE.test(sql) || /^\s*(insert|replace|update|delete)\s/i.test(sql)) return;
    this.#lists.clear();
    this.#sources.clear();
  }

  async in(database: string, connection: Connection): Promise<readonly StoredProgram[]> {
    const list = this.#lists.get(database) ?? (await readList(database, connection));
    if (list) this.#lists.set(database, list);
    return list ?? [];
  }

  /** Undefined if the login may not read it. */
  async sourceOf(stored: StoredProgram, connection: Connection): Promise<Source | undefined> {
    if (!this.#sources.has(stored)) this.#sources.set(stored, await readSource(stored, connection));
    return this.#sources.get(stored);
  }

  /** The user variables that a database's programs set. */
  async variablesSetIn(database: string, connection: Connection): Promise<string[]> {
    const variables: string[] = [];
    for (const stored of await this.in(database, connection)) {
      const { body = [] } = (await this.sourceOf(stored, connection)) ?? {};
      variables.push(...assignmentsIn(body).map(({ variable }) => variable));
    }
    return variables.filter((name) => name.startsWith("@") && name !== "@@");
  }
}

/** Binary values and a LIMIT of its own get past what a script has set for results. */
async function readList(database: string, connection: Connection): Promise<StoredProgram[] | undefined> {
  const queries = LISTS.map(([view, column, fields]) => {
    const values = fields.map((field) => `CAST(${field} AS BINARY)`);
    return `SELECT ${values.join()} FROM information_schema.${view} WHERE ${column} = ${quoteText(database)}`;
  });
  const rows = await connection.rows(`${queries.join(" UNION ALL ")} LIMIT 18446744073709551615`).catch(unlessRefused);
  return rows?.map((row) => {
    const [kind = "", name = "", handle = "", event = ""] = row.map((hex) => Buffer.from(hex ?? "", "hex").toString());
    return { database, kind, name, handle: handle.toLowerCase(), event };
  });
}

/** The catalogue shows a body with its strings' escapes resolved, so that it need not scan. SHOW has it as written. */
async function readSource(
  { database, kind, name }: StoredProgram,
  connection: Connection,
): Promise<Source | undefined> {
  const [row = []] =
    (await connection.rows(`SHOW CREATE ${kind} ${quoteName(database)}.${quoteName(name)}`).catch(unlessRefused)) ?? [];
  const words = wordsToCheck(row[kind === "view" ? 1 : 2] ?? "");
  if (words[0]?.key !== "CREATE") return undefined;
  const isRoutine = kind !== "view" && kind !== "trigger";
  const rest = words.slice(words.findIndex(({ key }) => key === kind.toUpperCase()));
  const header = upTo(rest, isRoutine ? /^\)$/ : /^(AS|ROW)$/);
  const declared = isRoutine ? itemsOf(header.slice(header.findIndex(({ key }) => key === "(") + 1)) : [];
  return {
    parameters: declared.map((item) => ({
      name: item.find(({ key }) => !/^(IN|OUT|INOUT)$/.test(key)),
      isOutput: item.some(({ key }) => key === "OUT" || key === "INOUT"),
    })),
    body: rest.slice(header.length + 1),
  };
}
