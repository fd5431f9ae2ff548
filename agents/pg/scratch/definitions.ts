import type { Connection } from "../connection/connection.ts";
import { depends } from "../sql/scope.ts";
import { bodyOutline, NAME, outlineName, outlineOf } from "./outline.ts";

/** What the outline of a write to a foreign table leads to. */
export const FOREIGN_WRITE = "write to a foreign table";

/** How a statement sets a definition off: by calling it, by naming it, or by writing to it. An event needs none of these. */
type Use = "call" | "name" | "write" | "event";

/** Statements that store code, or name it, and run none. */
const INERT = new RegExp(
  "^(create (or replace |temp |temporary |recursive |constraint |event )*(function|procedure|view|rule|trigger|aggregate|policy)" +
    "|(alter|drop) (function|procedure|routine|view|trigger|rule|policy)|comment on|(grant|revoke) [^;]*? on) ",
);
const DEFINES: readonly (readonly [Use, RegExp])[] = [
  ["call", new RegExp(`^create (?:or replace )?(?:function|procedure) ${NAME}`)],
  ["name", new RegExp(`^create (?:or replace |temp |temporary |recursive )*view ${NAME}`)],
  ["event", /^create event trigger ()/],
  ["write", new RegExp(`^create (?:or replace |constraint )*trigger .*? on ${NAME}`)],
  ["write", new RegExp(`^create (?:or replace )?rule .*? to ${NAME}`)],
];
const FOREIGN_TABLE = new RegExp(`^create foreign table (?:if not exists )?${NAME}`);
const WRITES = new RegExp(
  `\\b(?:insert into|update|delete from|merge into|truncate(?: table)?|copy(?![^;]* to ))(?: only)? ${NAME}`,
  "g",
);
const isUsers = (catalog: string, oid: string): string =>
  `${oid} >= 16384 AND NOT ${depends(`'${catalog}'::regclass`, oid, "e")}`;

const STORED = `
  SELECT 'call', proname::text, 'language ' || lanname || '; ' || CASE WHEN prosrc = '' THEN pg_get_functiondef(p.oid) ELSE prosrc END
    FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_language l ON l.oid = prolang WHERE ${isUsers("pg_proc", "p.oid")}
  UNION ALL SELECT CASE ev_type WHEN '1' THEN 'name' ELSE 'write' END, relname, pg_get_ruledef(r.oid)
    FROM pg_catalog.pg_rewrite r JOIN pg_catalog.pg_class c ON c.oid = ev_class WHERE ${isUsers("pg_class", "c.oid")}
  UNION ALL SELECT 'write', relname, tgfoid::regproc || '()'
    FROM pg_catalog.pg_trigger t JOIN pg_catalog.pg_class c ON c.oid = tgrelid WHERE NOT tgisinternal
  UNION ALL SELECT 'event', '', evtfoid::regproc || '()' FROM pg_catalog.pg_event_trigger t WHERE ${isUsers("pg_event_trigger", "t.oid")}
  UNION ALL SELECT 'write', relname, '${FOREIGN_WRITE}'
    FROM pg_catalog.pg_foreign_table JOIN pg_catalog.pg_class c ON c.oid = ftrelid`;

/** A database's functions, views, triggers and rules, to tell what else a statement may run. Names count without their schemas. */
export class Definitions {
  readonly #outlines = new Map<string, string[]>();

  static async read(connection: Connection): Promise<Definitions> {
    const definitions = new Definitions();
    for (const [use, name, text] of await connection.rows(STORED)) {
      definitions.#add(`${use} ${outlineName(name ?? "")}`, bodyOutline(text ?? ""));
    }
    return definitions;
  }

  /** Takes note of what a statement defines, for the statements after it. */
  learn(sql: string): void {
    if (!/^\W*create\b/i.test(sql)) return;
    const outline = outlineOf(sql);
    const foreign = FOREIGN_TABLE.exec(outline)?.[1];
    if (foreign) this.#add(`write ${foreign}`, FOREIGN_WRITE);
    for (const [use, pattern] of DEFINES) {
      const [head, name] = pattern.exec(outline) ?? [];
      if (!head) continue;
      // A trigger's EXECUTE makes no SQL of strings.
      const rest = outline.slice(head.length).replace(/ execute (function|procedure) /, " ");
      if (use === "call" && outline.startsWith("create or replace ")) this.#replace(`call ${name}`, rest);
      else this.#add(`${use} ${name}`, rest);
    }
  }

  /** The outlines of a statement, which comes first, and of all that it may set off. None if it runs nothing. */
  reachedBy(sql: string): string[] {
    const outline = outlineOf(sql);
    if (INERT.test(outline)) return [];
    const reached = this.#closure(outline);
    const passesSql = reached.slice(1).some((each) => /\bexecute\b/.test(each)) || /\bquery_to_xml/.test(outline);
    // Rows that a trigger sees are data. A function's arguments may be SQL.
    return passesSql && /^(select|call|do|with) /.test(outline) ? this.#closure(outlineOf(sql, true)) : reached;
  }

  #closure(outline: string): string[] {
    const reached = new Set([outline, ...(this.#outlines.get("event ") ?? [])]);
    for (const each of reached) {
      for (const key of keysIn(each)) for (const next of this.#outlines.get(key) ?? []) reached.add(next);
    }
    return [...reached];
  }

  #add(key: string, outline: string): void {
    this.#outlines.set(key, [...(this.#outlines.get(key) ?? []), outline]);
  }

  /** Another function of this name, with other arguments, stays. */
  #replace(key: string, outline: string): void {
    const signature = outline.slice(0, outline.indexOf(")") + 1);
    const others = this.#outlines.get(key)?.filter((each) => !each.startsWith(signature));
    this.#outlines.set(key, [...(others ?? []), outline]);
  }
}

function keysIn(outline: string): Set<string> {
  const words = outline.split(" ");
  return new Set([
    ...words.map((word, index) => (words[index + 1] === "(" ? `call ${word}` : `name ${word}`)),
    ...[...outline.matchAll(WRITES)].map(([, name]) => `write ${name}`),
  ]);
}
