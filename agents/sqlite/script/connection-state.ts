import type { Sql } from "../../kit/driver.ts";
import { quoteName, tokensOf, unquote } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import { pluck } from "../connection/connection.ts";
import { lexicon, quoteText } from "../dialect.ts";

const TEMPORARY = "SELECT type, name FROM temp.sqlite_schema WHERE name NOT GLOB 'sqlite_*' ORDER BY type = 'table'";

/** Remembers what a script changes about its connection, so that the next script finds it as this one did. */
export class ConnectionState {
  readonly #db: Connection;
  /** How to undo each change, by what it changed. */
  readonly #undo = new Map<string, () => void>();

  constructor(db: Connection) {
    this.#db = db;
  }

  get changed(): boolean {
    return this.#undo.size > 0;
  }

  /** Call before the statement runs. */
  watch({ text, traits }: Sql): void {
    if (traits.tag === "pragma") this.keepPragma(pragmaOf(text));
    if (traits.tag === "attaches") this.#keep("attached", () => this.#keepAttached());
    if (traits.temporary !== undefined) this.#keep("temporary", () => this.#keepTemporary());
  }

  set(pragma: string, value: string | number): void {
    this.keepPragma(pragma);
    this.#db.exec(`PRAGMA ${pragma} = ${value}`);
  }

  /** Some pragmas, and DETACH, only work with no transaction open. */
  restore(): void {
    const undo = [...this.#undo.values()].reverse();
    this.#undo.clear();
    for (const action of undo) action();
  }

  #keep(key: string, remember: () => () => void): void {
    if (!this.#undo.has(key)) this.#undo.set(key, remember());
  }

  keepPragma(name: string): void {
    this.#keep(`pragma ${name}`, () => {
      if (name === "writable_schema") {
        // A dump of a database with virtual tables writes to the schema table, which the driver forbids by default.
        this.#db.unsafeMode(true);
        return () => this.#db.exec("PRAGMA writable_schema = RESET").unsafeMode(false);
      }
      const value = this.#db.pragma(quoteName(name), { simple: true }) ?? 0;
      return () => this.#db.exec(`PRAGMA ${quoteName(name)} = ${quoteText(String(value))}`);
    });
  }

  #keepAttached(): () => void {
    const list = (): string[] => pluck(this.#db, "SELECT name FROM pragma_database_list WHERE seq > 1");
    const before = new Set(list());
    return () => {
      for (const name of list()) if (!before.has(name)) this.#db.exec(`DETACH ${quoteName(name)}`);
    };
  }

  #keepTemporary(): () => void {
    const list = (): { type: string; name: string }[] =>
      this.#db.prepare<[], { type: string; name: string }>(TEMPORARY).all();
    const before = new Set(list().map(({ name }) => name));
    return () => {
      for (const { type, name } of list()) {
        if (!before.has(name)) this.#db.exec(`DROP ${type} IF EXISTS temp.${quoteName(name)}`);
      }
    };
  }
}

function pragmaOf(sql: string): string {
  const [, first, dot, second] = tokensOf(sql, lexicon, 4);
  const name = dot?.value === "." ? second : first;
  return name ? unquote(name).toLowerCase() : "";
}
