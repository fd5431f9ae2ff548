import type { LintRules } from "../../kit/lint.ts";
import { COMMON } from "../../kit/lint-advice.ts";
import { within, wordsOf } from "./changes.ts";
import { droppedNames } from "./known-schema.ts";
import { constraintOf, existing, fillsEachRow, ident, type RuleContext, shown } from "./rule-context.ts";

/** What loses data, breaks running code, or fails on some targets' rows. */
export const DATA_RULES: LintRules<RuleContext> = {
  "drop-table": (context) => {
    const { tree } = context;
    const names = tree.DropStmt?.removeType === "OBJECT_TABLE" ? existing(context, droppedNames(tree)) : "";
    return names !== "" && COMMON.dropTable(names);
  },
  "drop-column": ({ clause, table, name, known }) =>
    clause?.subtype === "AT_DropColumn" &&
    !known.isNew(table?.columns.get(clause.name ?? "")) &&
    COMMON.dropColumn(name, ident(clause.name)),
  "drop-cascade": ({ tree: { DropStmt: drop, DropdbStmt, DropOwnedStmt } }) => {
    const cascades = drop?.behavior === "DROP_CASCADE" && /_(SCHEMA|TYPE|DOMAIN|EXTENSION)$/.test(`${drop.removeType}`);
    if (!cascades && !DropdbStmt && !DropOwnedStmt) return false;
    return {
      harm: "This destroys every table or column that is in it or depends on it, without naming them.",
      rewrite: "Drop what is meant by name, and without CASCADE, so that anything forgotten stops the migration.",
    };
  },
  "delete-all": (context) => {
    const { DeleteStmt, TruncateStmt } = context.tree;
    const whole = DeleteStmt && !DeleteStmt.whereClause;
    const names = whole ? context.name : existing(context, within(TruncateStmt, "RangeVar"));
    const others = TruncateStmt?.behavior === "DROP_CASCADE" ? ", and of every table that refers to it" : "";
    return names !== "" && COMMON.deleteAll(names + others);
  },
  "rename-table": ({ tree: { RenameStmt: rename, AlterObjectSchemaStmt: move }, name }) => {
    if (!/_(TABLE|VIEW|MATVIEW)$/.test(rename?.renameType ?? move?.objectType ?? "")) return false;
    const moved = `${ident(move?.newschema)}.${ident(move?.relation?.relname)}`;
    return COMMON.renameTable(name, rename ? ident(rename.newname) : moved);
  },
  "rename-column": ({ tree: { RenameStmt: rename }, table, name, known }) =>
    rename?.renameType === "OBJECT_COLUMN" &&
    !known.isNew(table?.columns.get(rename.subname ?? "")) &&
    COMMON.renameColumn(name, ident(rename.subname)),
  "rename-enum-value": ({ tree: { AlterEnumStmt: change } }) =>
    change?.oldVal !== undefined && {
      harm: `Code that is running still reads and writes the value ${change.oldVal}, and fails from this moment.`,
      rewrite: "Add the new value, and move the rows over once all code knows it.",
      sql: `ALTER TYPE ${wordsOf(change.typeName).map(ident).join(".")} ADD VALUE '${change.newVal?.replaceAll("'", "''")}';`,
    },
  "not-null-without-default": (context) => {
    const { added, name } = context;
    if (!added || !constraintOf(context, "NOTNULL", "PRIMARY")) return false;
    const getsValue = constraintOf(context, "DEFAULT") || fillsEachRow(context);
    return !getsValue && COMMON.notNullWithoutDefault(name, ident(added.colname));
  },
  "duplicate-rows": (context) => {
    const { tree, table, known, name } = context;
    const keys = tree.IndexStmt?.unique
      ? within(tree.IndexStmt.indexParams, "IndexElem").map((each) => each.name ?? "")
      : wordsOf(constraintOf(context, "UNIQUE", "PRIMARY")?.keys);
    const allNull = keys.map((key) => table?.columns.get(key)).some((each) => known.isNew(each) && each?.blank);
    const mayHaveDuplicates = !allNull && table?.rowsChangedIn !== known.script;
    return keys.length > 0 && mayHaveDuplicates && COMMON.duplicateRows(name);
  },
  syntax: ({ error }) =>
    error !== undefined && {
      harm: `PostgreSQL 17 cannot parse this, so it was not checked: ${error}.`,
      rewrite: "Mend it. If it is for a newer server, allow this rule.",
    },
};

/** Asked of each DROP once its script has ended, when it is known what was made again. */
export const DROP_RULES: LintRules<RuleContext> = {
  "drop-in-use": ({ tree, known }) => {
    const type = tree.DropStmt?.removeType ?? "";
    if (!/_(VIEW|MATVIEW|FUNCTION|PROCEDURE|ROUTINE)$/.test(type)) return false;
    const gone = droppedNames(tree).filter((name) => {
      const routine = known.routine(name.relname);
      return type.endsWith("VIEW") ? !known.find(name) : !known.isNew(routine) && !routine?.forTriggers;
    });
    if (gone.length === 0) return false;
    return {
      harm: `Running code that still uses ${gone.map(shown).join(", ")} fails from this moment.`,
      rewrite: "Create it again in this file, or release code that does not use it and then allow this rule.",
    };
  },
};
