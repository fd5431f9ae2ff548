import type { Rows, TableLock } from "../../../protocol/model.ts";
import type { Sql } from "../../kit/driver.ts";
import { quoteText } from "../dialect.ts";
import type { HistoryTable } from "../history/history-table.ts";

/** Those that get in an application's way, from the weakest. */
const MODES = [
  "RowExclusiveLock",
  "ShareUpdateExclusiveLock",
  "ShareLock",
  "ShareRowExclusiveLock",
  "ExclusiveLock",
  "AccessExclusiveLock",
];
const WORDS = /"((?:[^"]|"")+)"|[\p{L}_][\p{L}\p{N}_$]*/gu;

/**
 * Measures what each script of one transaction locks and rewrites. A cursor that is declared before the script and
 * fetched after it joins the locks as they are with the catalogue as it was.
 */
export class LockWatch {
  readonly before: readonly string[];
  /** Pass the results of these to `read`. */
  readonly after = ["FETCH ALL flotilla_locks", "CLOSE flotilla_locks"];
  readonly #created = new Set<string>();
  readonly #held = new Set<string>();
  readonly #named = new Set<string>();

  constructor({ home, name }: HistoryTable) {
    const [schema, history] = [quoteText(home.schema), quoteText(name)];
    this.before = [
      `DECLARE flotilla_locks NO SCROLL CURSOR FOR
       SELECT relation, mode, c.relname, nullif(c.nspname, ${schema}), c.relfilenode <> pg_relation_filenode(relation),
         c.relkind IN ('r', 'p', 'm') AND c.relpersistence <> 't' AND c.relname <> ${history}
       FROM pg_catalog.pg_locks LEFT JOIN LATERAL (
         SELECT c.*, nspname FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
         WHERE c.oid = relation OFFSET 0) c ON true
       WHERE pid = pg_backend_pid() AND relation >= 16384 AND mode NOT IN ('AccessShareLock', 'RowShareLock', 'SIReadLock')`,
    ];
  }

  note({ text }: Sql): void {
    for (const [word, quoted] of text.slice(0, 200).matchAll(WORDS)) this.#named.add(quoted ?? word.toLowerCase());
  }

  /** A transaction lets go of no lock, and the server does not show one that is taken twice. */
  read([result]: readonly Rows[]): TableLock[] {
    const strongest = new Map<string, TableLock>();
    const rank = ({ mode, inherited }: TableLock): number => MODES.indexOf(mode) + (inherited ? 0 : MODES.length);
    for (const [oid, mode, name, schema, moved, isTable] of result?.rows ?? []) {
      if (!name) this.#created.add(oid ?? "");
      if (!oid || !mode || !name) continue;
      if (isTable !== "t" || this.#created.has(oid)) continue;
      const rewritten = moved === "t";
      const inherited = this.#held.has(`${oid} ${mode}`) && !(rewritten && mode === "AccessExclusiveLock");
      this.#held.add(`${oid} ${mode}`);
      if (inherited && !this.#named.has(name)) continue;
      const lock = { table: schema ? `${schema}.${name}` : name, mode, rewritten, inherited: inherited || undefined };
      const other = strongest.get(oid);
      if (!other || rank(lock) > rank(other)) strongest.set(oid, lock);
    }
    this.#named.clear();
    return [...strongest.values()].sort((a, b) => (a.table < b.table ? -1 : 1));
  }
}
