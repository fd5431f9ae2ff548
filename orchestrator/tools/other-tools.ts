import type { Request } from "../../protocol/commands.ts";
import type { Foreign, ForeignTable, History } from "../../protocol/model.ts";
import { parseServerUrl } from "../../protocol/url.ts";
import { TOOLS } from "../adoption/tools.ts";
import type { Config } from "../config/config.ts";
import type { Target } from "../fleet/target.ts";
import type { Catalog } from "../migrations/catalog.ts";
import type { Claim, ForeignRow, Tool } from "./tool.ts";

/** What another tool's history on one target says. */
export interface Testimony {
  readonly tool: Tool;
  readonly table: Foreign["tables"][number];
  readonly claims: readonly Claim[];
  /** Other tools whose history is there too, and might as well be the true one. */
  readonly rivals: readonly string[];
}

/** An application may use these for its own ends, so they count only where the layout or the user says so. */
const ONLY_WHEN_NAMED: readonly string[] = ["user_version", "rusqlite_migration", "surrealdb-migrate"];

/** The tools that may have migrated a project's targets before us. */
export class OtherTools {
  /** What agents are asked to look for. */
  readonly tables: readonly ForeignTable[];
  /** The table is found only because it was named, so an earlier revert may not have seen it. */
  readonly isFoundByName: boolean;
  readonly #tools: readonly Tool[];
  readonly #catalog: Catalog;
  readonly #heard = new Map<string, Testimony | undefined>();

  /** With `always`, their tables are read even where the history owes them nothing. */
  constructor(catalog: Catalog, { from, table, always }: Partial<Config["adopt"]> & { always?: boolean } = {}) {
    const named = from ?? catalog.layout;
    const [first = "", second] = table?.split(".") ?? [];
    const moved = ({ columns }: ForeignTable): ForeignTable =>
      second ? { schema: first, name: second, columns } : { name: first, columns };
    this.#catalog = catalog;
    this.isFoundByName = table !== undefined || (named !== catalog.layout && ONLY_WHEN_NAMED.includes(named));
    this.#tools = TOOLS.filter(({ name }) => name === named || (!from && !ONLY_WHEN_NAMED.includes(name))).map(
      (tool) => (table && tool.name === named ? { ...tool, tables: tool.tables.slice(0, 1).map(moved) } : tool),
    );

    const tables = new Map<string, ForeignTable>();
    for (const { tables: own, companions = [], alien } of this.#tools) {
      for (const { schema, name, columns } of [...own, ...companions.map((each) => ({ ...each, columns: [] }))]) {
        const all = [...(tables.get(name)?.columns ?? []), ...columns, ...(alien ? [alien] : [])];
        tables.set(name, { schema, name, columns: [...new Set(all)] });
      }
    }
    this.tables = [...tables.values()].map((each) => (always ? { ...each, always } : each));
  }

  testimony({ foreign }: History): Testimony | undefined {
    if (!foreign) return undefined;
    if (!this.#heard.has(foreign.digest)) this.#heard.set(foreign.digest, this.#hear(foreign));
    return this.#heard.get(foreign.digest);
  }

  /** What an agent needs to keep the other tool out of a target, and to see that its history has not moved. */
  locksFor(history: History, { engine, database = "", address }: Target): Request<"Apply">["foreign"] {
    const testimony = this.testimony(history);
    if (!testimony || !history.foreign) return undefined;
    const { tool, table } = testimony;
    const { schema, search_path, currentSchema } = database ? parseServerUrl(address.url).params : {};
    const home = address.schema ?? schema ?? (search_path ?? currentSchema)?.split(",")[0] ?? "public";
    const locks = tool.locks?.({ database, schema: table.schema ?? home, table: table.name })[engine] ?? [];
    return { tables: [...this.tables], digest: history.foreign.digest, locks: [...locks] };
  }

  #hear({ tables }: Foreign): Testimony | undefined {
    const present = this.#tools.flatMap((tool) => {
      const fits = ({ name, columns }: Foreign["tables"][number]): boolean =>
        tool.tables.some((each) => each.name === name) &&
        tool.needed.every((each) => columns.includes(each)) &&
        !columns.includes(tool.alien ?? "");
      const table = tables.find(fits);
      return table ? [{ tool, table }] : [];
    });
    const own = present.find(({ tool }) => tool.name === this.#catalog.layout);
    const [{ tool, table } = {}, ...others] = own ? [own] : present;
    if (!tool || !table) return undefined;
    const rows = table.rows.map(
      (values): ForeignRow => Object.fromEntries(table.columns.map((name, at) => [name, values[at] ?? undefined])),
    );
    return { tool, table, claims: tool.claims(rows, this.#catalog), rivals: others.map((other) => other.tool.name) };
  }
}
