import type { Advice } from "../../../protocol/lint.ts";
import type { LintRules } from "../../kit/lint.ts";
import { COMMON } from "../../kit/lint-advice.ts";
import { quoteName } from "../../kit/tokens.ts";
import { type Change, keyOf, listedNames } from "./changes.ts";
import type { KnownSchema, Table } from "./known-schema.ts";

/** A change to a table that was there before its script. */
export interface RuleContext extends Change {
  readonly known: KnownSchema;
  readonly table: Table;
}

/** A table's first loss of its name, by DROP or RENAME, as it looks when the script has ended. */
export interface DropOrRename extends RuleContext {
  /** The table that has the name now, which makes this a rebuild. */
  readonly replacement?: Table;
}

const VOLATILE_DEFAULT = /\bDEFAULT (CURRENT_(TIME|DATE|TIMESTAMP) |\( (?!([-+] )?("|[\d. ]+|TRUE|FALSE|NULL) \)))/;

export const RULES: LintRules<RuleContext> = {
  "drop-column": ({ kind, table, known, names: [, column = ""] }) =>
    kind === "dropColumn" && !known.isNew(table.columns.get(keyOf(column))) && COMMON.dropColumn(table.name, column),
  "delete-all": ({ kind, table, tail }) => kind === "delete" && !/\bWHERE /.test(tail) && COMMON.deleteAll(table.name),
  "rename-column": ({ kind, table, known, names: [, column = ""] }) =>
    kind === "renameColumn" &&
    !known.isNew(table.columns.get(keyOf(column))) &&
    COMMON.renameColumn(table.name, column),
  "not-null-without-default": ({ kind, table, tail, names: [, column = ""] }) => {
    const needsValue = /\bNOT NULL /.test(tail) && !/(?<!\bSET )\bDEFAULT (?!NULL )|\bAS /.test(tail);
    return kind === "addColumn" && needsValue && COMMON.notNullWithoutDefault(table.name, column);
  },
  "volatile-default": ({ kind, table, outline, tail }) =>
    kind === "addColumn" &&
    (VOLATILE_DEFAULT.test(outline) || /\) STORED /.test(tail)) && {
      harm: `SQLite cannot work out a value for existing rows, so this fails on every target where ${table.name} has any.`,
      rewrite: "Give it a constant DEFAULT and then UPDATE it, or rebuild the table.",
    },
  "duplicate-rows": (context) => {
    const { outline, table, known } = context;
    if (!outline.startsWith("CREATE UNIQUE ") || table.rowsChangedIn === known.script) return false;
    const keys = listedNames(context).map((name) => table.columns.get(keyOf(name)));
    return !keys.some((each) => known.isNew(each) && each?.blank) && COMMON.duplicateRows(table.name);
  },
};

export const REBUILD_RULES: LintRules<DropOrRename> = {
  "drop-table": ({ table, replacement, known, names: [name = ""] }) =>
    !known.has(table) && !(replacement && table.copied) && COMMON.dropTable(name),
  "drop-column": ({ table: { columns, copied }, table, replacement, known, names: [name = ""] }) => {
    if (!replacement?.columns.size || !copied || known.has(table)) return false;
    const lost = [...columns].filter(([key]) => !copied.has(key) && !copied.has("*"));
    return lost.length > 0 && COMMON.dropColumn(name, lost.map(([, column]) => column.name).join(", "));
  },
  "rename-table": ({ table, replacement, known, names: [name = ""] }) =>
    !replacement && known.has(table) && COMMON.renameTable(quoteName(name), quoteName(table.name)),
  "rebuild-order": ({ kind, replacement, names: [name, aside] }) =>
    kind === "renameTable" &&
    replacement && {
      harm: `Unless legacy_alter_table is on, foreign keys, views and triggers that name ${name} follow it to ${aside}, and miss the new table.`,
      rewrite: "Create the new table under another name, copy the rows, drop the old table, and rename the new one.",
    },
  "rebuild-loses-index": (context) => lost(context, "createIndex", "index"),
  "rebuild-loses-trigger": (context) => lost(context, "createTrigger", "trigger"),
};

function lost({ table, replacement, names: [name] }: DropOrRename, kind: Change["kind"], noun: string): Advice | false {
  if (!replacement) return false;
  const keysOf = (change: Change): string => keyOf(listedNames(change).join());
  const remade = [...replacement.attached.values()].map(keysOf).filter(Boolean);
  const missing = [...table.attached]
    .filter(([key, each]) => each.kind === kind && !replacement.attached.has(key) && !remade.includes(keysOf(each)))
    .map(([, each]) => each);
  if (missing.length === 0) return false;
  return {
    harm: `The rebuild of ${name} loses the ${noun} ${missing.map(({ names }) => names[0]).join(", ")}.`,
    rewrite: "Create it again after the rebuild. If it is meant to go, drop it by name before.",
    sql: missing.map(({ statement }) => `${statement.source};`).join("\n"),
  };
}
