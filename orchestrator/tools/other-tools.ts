import type { Request } from "../../protocol/commands.ts";
import type { Target as Address, Foreign, ForeignTable, History } from "../../protocol/model.ts";
import { parseServerUrl } from "../../protocol/url.ts";
import type { Config } from "../config/config.ts";
import type { Catalog } from "../migrations/catalog.ts";
import { TOOLS } from "./list.ts";
import type { ForeignEntry, ForeignRow, HistoryFormat, Tool } from "./tool.ts";

/** What another tool's history on one target says. */
export interface ForeignHistory {
  readonly tool: Tool;
  readonly table: Foreign["tables"][number];
  readonly entries: readonly ForeignEntry[];
  /** Other tools whose history is there too, and might as well be the true one. */
  readonly conflicting: readonly string[];
}

type Target = { readonly engine: string; readonly database?: string; readonly address: Address };

/** The tools that may have migrated a project's targets before us. */
export class OtherTools {
  /** What agents are asked to look for. */
  readonly tables: readonly ForeignTable[];
  /** The table is found only because it was named, so an earlier revert may not have seen it. */
  readonly isFoundByName: boolean;
  readonly #tools: readonly (Tool & { readonly tables: readonly ForeignTable[] })[];
  readonly #catalog: Catalog;
  readonly #byDigest = new Map<string, ForeignHistory | undefined>();

  /** With `always`, their tables are read even where the history owes them nothing. */
  constructor(catalog: Catalog, { from, table, always }: Partial<Config["adopt"]> & { always?: boolean } = {}) {
    const named = from ?? catalog.layout;
    const isNamedOnly = TOOLS.find(({ name }) => name === named)?.history.onlyWhenNamed === true;
    this.#catalog = catalog;
    this.isFoundByName = table !== undefined || (named !== catalog.layout && isNamedOnly);
    const sought = TOOLS.filter(({ name, history }) => name === named || (!from && !history.onlyWhenNamed));
    this.#tools = sought.map((tool) => ({ ...tool, tables: tablesOf(tool.history, tool.name === named ? table : "") }));

    const tables = new Map<string, ForeignTable>();
    for (const { tables: own, history } of this.#tools) {
      const others = (history.otherTables ?? []).map((name) => ({ schema: history.schema, name, columns: [] }));
      const excluded = history.excludedColumn ? [history.excludedColumn] : [];
      for (const { schema, name, columns } of [...own, ...others]) {
        const all = [...(tables.get(name)?.columns ?? []), ...columns, ...excluded];
        tables.set(name, { schema, name, columns: [...new Set(all)] });
      }
    }
    this.tables = [...tables.values()].map((each) => (always ? { ...each, always } : each));
  }

  historyIn({ foreign }: History): ForeignHistory | undefined {
    if (!foreign) return undefined;
    if (!this.#byDigest.has(foreign.digest)) this.#byDigest.set(foreign.digest, this.#read(foreign));
    return this.#byDigest.get(foreign.digest);
  }

  /** What an agent needs to keep the other tool out of a target, and to see that its history has not moved. */
  locksFor(history: History, { engine, database = "", address }: Target): Request<"Apply">["foreign"] {
    const found = this.historyIn(history);
    if (!found || !history.foreign) return undefined;
    const { tool, table } = found;
    const { schema, search_path, currentSchema } = database ? parseServerUrl(address.url).params : {};
    const home = address.schema ?? schema ?? (search_path ?? currentSchema)?.split(",")[0] ?? "public";
    const locks = tool.history.locks?.({ database, schema: table.schema ?? home, table: table.name })[engine] ?? [];
    return { tables: [...this.tables], digest: history.foreign.digest, locks: [...locks] };
  }

  #read({ tables }: Foreign): ForeignHistory | undefined {
    const present = this.#tools.flatMap((tool) => {
      const fits = ({ name, columns }: Foreign["tables"][number]): boolean =>
        tool.tables.some((each) => each.name === name) &&
        tool.history.columns.every((each) => each.endsWith("?") || columns.includes(each)) &&
        !columns.includes(tool.history.excludedColumn ?? "");
      const table = tables.find(fits);
      return table ? [{ tool, table }] : [];
    });
    const own = present.find(({ tool }) => tool.name === this.#catalog.layout);
    const [{ tool, table } = {}, ...others] = own ? [own] : present;
    if (!tool || !table) return undefined;
    const rows = table.rows.map(
      (values): ForeignRow => Object.fromEntries(table.columns.map((name, at) => [name, values[at] ?? undefined])),
    );
    const conflicting = others.map((other) => other.tool.name);
    return { tool, table, entries: tool.history.entries(rows, this.#catalog), conflicting };
  }
}

/** Where to look for a tool's history. `given` is the user's TABLE or SCHEMA.TABLE, in place of the tool's own. */
function tablesOf({ schema, tables, columns: written }: HistoryFormat, given: string | undefined): ForeignTable[] {
  const columns = written.map((column) => column.replace("?", ""));
  if (!given) return tables.map((name) => ({ schema, name, columns }));
  const [first = "", second] = given.split(".");
  return [second ? { schema: first, name: second, columns } : { name: first, columns }];
}
