import { type Change, keyOf, listedNames, namesRead } from "./changes.ts";

export interface Table {
  name: string;
  /** The script that created it. One that no script did is taken to exist, with rows. */
  readonly createdIn?: number;
  /** By key: each column's name, the script that added it, and whether that left every row NULL. */
  readonly columns: Map<string, { readonly name: string; readonly createdIn?: number; readonly blank?: boolean }>;
  /** Its indexes and triggers, by key. */
  readonly attached: Map<string, Change>;
  /** The names in the queries by which this script has copied from it. */
  copied?: Set<string>;
  /** The last script to update or delete its rows. */
  rowsChangedIn?: number;
}

/** What the scripts so far have made, as far as the rules need it. */
export class KnownSchema {
  /** The number of the script that is being read. */
  script = 0;
  readonly #tables = new Map<string, Table>();

  find(name: string | undefined): Table | undefined {
    return this.#tables.get(keyOf(name));
  }

  isNew(thing: { readonly createdIn?: number } | undefined): boolean {
    return thing?.createdIn === this.script;
  }

  /** Whether a table is still there, under whatever name. */
  has(table: Table): boolean {
    return this.find(table.name) === table;
  }

  tableOf({ kind, names: [first = "", second = ""] }: Change): Table {
    const name = kind === "createIndex" || kind === "createTrigger" ? second : first;
    const createdIn = kind === "createTable" ? this.script : undefined;
    const table = this.find(name) ?? { name, createdIn, columns: new Map(), attached: new Map() };
    if (kind !== "dropAttached") this.#tables.set(keyOf(name), table);
    return table;
  }

  learn(change: Change, table: Table): void {
    const { kind, names, tail } = change;
    const [first, second = "", third = ""] = names;
    const createdIn = this.script;
    if (kind === "createTable" && this.isNew(table))
      for (const name of listedNames(change)) table.columns.set(keyOf(name), { name, createdIn });
    if (kind === "createTable" || kind === "insert") this.#learnCopy(namesRead(change), table);
    // While a name is taken, IF NOT EXISTS makes nothing, even on another table.
    if ((kind === "createIndex" || kind === "createTrigger") && !this.#isTaken(first))
      table.attached.set(keyOf(first), change);
    if (kind === "dropAttached") for (const { attached } of this.#tables.values()) attached.delete(keyOf(first));
    if (kind === "dropTable" || kind === "renameTable") this.#tables.delete(keyOf(first));
    if (kind === "renameTable") this.#tables.set(keyOf(second), Object.assign(table, { name: second }));
    if (kind === "addColumn")
      table.columns.set(keyOf(second), { name: second, createdIn, blank: !/\b(DEFAULT|AS) /.test(tail) });
    if (kind === "renameColumn") table.columns.set(keyOf(third), { ...table.columns.get(keyOf(second)), name: third });
    if (kind === "renameColumn" || kind === "dropColumn") table.columns.delete(keyOf(second));
    if (kind === "update" || kind === "delete") table.rowsChangedIn = createdIn;
  }

  nextScript(): void {
    this.script += 1;
    for (const table of this.#tables.values()) table.copied = undefined;
  }

  #isTaken(name: string | undefined): boolean {
    return [...this.#tables.values()].some(({ attached }) => attached.has(keyOf(name)));
  }

  #learnCopy(names: Set<string>, into: Table): void {
    for (const table of [...names].map((name) => this.find(name)))
      if (table && table !== into) table.copied = new Set([...(table.copied ?? []), ...names]);
  }
}
