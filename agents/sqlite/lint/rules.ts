import type { Advice } from "../../../protocol/lint.ts";
import type { LintRule } from "../../kit/lint.ts";
import { COMMON } from "../../kit/lint-advice.ts";
import { quoteName } from "../../kit/tokens.ts";
import { type Change, keyOf, listedNames } from "./changes.ts";
import type { Knowledge, Table } from "./knowledge.ts";

/** A change to a table that was there before its script. */
export interface Subject extends Change {
  readonly known: Knowledge;
  readonly table: Table;
}

/** A table's first loss of its name, by DROP or RENAME, as it looks when the script has ended. */
export interface Departure extends Subject {
  /** The table that has the name now, which makes this a rebuild. */
  readonly heir?: Table;
}

export const RULES: readonly LintRule<Subject>[] = [
  [
    "drop-column",
    ({ kind, table, known, names: [, column = ""] }) =>
      kind === "dropColumn" && !known.isNew(table.columns.get(keyOf(column))) && COMMON.dropColumn(table.name, column),
  ],
  [
    "delete-all",
    ({ kind, table, tail }) => kind === "delete" && !/\bWHERE /.test(tail) && COMMON.deleteAll(table.name),
  ],
  [
    "rename-column",
    ({ kind, table, known, names: [, column = ""] }) =>
      kind === "renameColumn" &&
      !known.isNew(table.columns.get(keyOf(column))) &&
      COMMON.renameColumn(table.name, column),
  ],
  [
    "not-null-without-default",
    ({ kind, table, tail, names: [, column = ""] }) =>
      kind === "addColumn" &&
      /\bNOT NULL /.test(tail) &&
      !/(?<!\bSET )\bDEFAULT (?!NULL )|\bAS /.test(tail) &&
      COMMON.notNullWithoutDefault(table.name, column),
  ],
  [
    "volatile-default",
    ({ kind, table, outline, tail }) =>
      kind === "addColumn" &&
      (/\bDEFAULT (CURRENT_(TIME|DATE|TIMESTAMP) |\( (?!([-+] )?("|[\d. ]+|TRUE|FALSE|NULL) \)))/.test(outline) ||
        /\) STORED /.test(tail)) && {
        harm: `SQLite cannot work out a value for existing rows, so this fails on every target where ${table.name} has any.`,
        rewrite: "Give it a constant DEFAULT and then UPDATE it, or rebuild the table.",
      },
  ],
  [
    "duplicate-rows",
    (subject) => {
      const { outline, table, known } = subject;
      if (!outline.startsWith("CREATE UNIQUE ") || table.tidied === known.script) return false;
      const keys = listedNames(subject).map((name) => table.columns.get(keyOf(name)));
      return !keys.some((each) => known.isNew(each) && each?.blank) && COMMON.duplicateRows(table.name);
    },
  ],
];

export const DEPARTURE_RULES: readonly LintRule<Departure>[] = [
  [
    "drop-table",
    ({ table, heir, known, names: [name = ""] }) =>
      !known.has(table) && !(heir && table.copied) && COMMON.dropTable(name),
  ],
  [
    "drop-column",
    ({ table: { columns, copied }, table, heir, known, names: [name = ""] }) => {
      if (!heir?.columns.size || !copied || known.has(table)) return false;
      const lost = [...columns].filter(([key]) => !copied.has(key) && !copied.has("*"));
      return lost.length > 0 && COMMON.dropColumn(name, lost.map(([, column]) => column.name).join(", "));
    },
  ],
  [
    "rename-table",
    ({ table, heir, known, names: [name = ""] }) =>
      !heir && known.has(table) && COMMON.renameTable(quoteName(name), quoteName(table.name)),
  ],
  [
    "rebuild-order",
    ({ kind, heir, names: [name, aside] }) =>
      kind === "renameTable" &&
      heir && {
        harm: `Unless legacy_alter_table is on, foreign keys, views and triggers that name ${name} follow it to ${aside}, and miss the new table.`,
        rewrite: "Create the new table under another name, copy the rows, drop the old table, and rename the new one.",
      },
  ],
  ["rebuild-loses-index", (departure) => lost(departure, "createIndex", "index")],
  ["rebuild-loses-trigger", (departure) => lost(departure, "createTrigger", "trigger")],
];

function lost({ table, heir, names: [name] }: Departure, kind: Change["kind"], noun: string): Advice | false {
  if (!heir) return false;
  const keysOf = (change: Change): string => keyOf(listedNames(change).join());
  const remade = [...heir.attached.values()].map(keysOf).filter(Boolean);
  const missing = [...table.attached]
    .filter(([key, each]) => each.kind === kind && !heir.attached.has(key) && !remade.includes(keysOf(each)))
    .map(([, each]) => each);
  return (
    missing.length > 0 && {
      harm: `The rebuild of ${name} loses the ${noun} ${missing.map(({ names }) => names[0]).join(", ")}.`,
      rewrite: "Create it again after the rebuild. If it is meant to go, drop it by name before.",
      sql: missing.map(({ passage }) => `${passage.source};`).join("\n"),
    }
  );
}
