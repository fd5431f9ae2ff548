import type { Advice } from "../../../protocol/lint.ts";
import type { LintRules } from "../../kit/lint.ts";
import { type Tree, treeIn, within, wordsOf } from "./changes.ts";
import { droppedNames, relationOf } from "./known-schema.ts";
import {
  constraintOf,
  existing,
  fillsEachRow,
  ident,
  isRequired,
  onlyWidens,
  type RuleContext,
  shown,
} from "./rule-context.ts";

/** What keeps traffic waiting for as long as it takes to read or rewrite a table. */
export const LOCK_RULES: LintRules<RuleContext> = {
  "blocking-index": ({ tree: { IndexStmt: index, ReindexStmt }, table, name, sql }) => {
    if (ReindexStmt && !/\bconcurrently\b/i.test(sql)) {
      const harm = `Writes, and nearly all reads, wait while ${name} is reindexed.`;
      return { harm, ...concurrently(sql, /\b(index|table|schema|database)\b/i) };
    }
    const onlyParent = table?.partitioned && !index?.relation?.inh;
    if (!index || index.concurrent || onlyParent) return false;
    const harm = `Writes to ${name} wait until the index is built.`;
    if (!table?.partitioned) return { harm, ...concurrently(sql, /\bindex\b/i) };
    return { harm, rewrite: "Create it ON ONLY the parent, then CONCURRENTLY on each partition, and attach those." };
  },
  "blocking-drop-index": (context) => {
    const { tree, known } = context;
    if (tree.DropStmt?.removeType !== "OBJECT_INDEX" || tree.DropStmt.concurrent) return false;
    // A partitioned table's index can be dropped in no other way.
    const names = droppedNames(tree).filter(
      (each) => existing(context, [each]) && !known.index(each)?.table.partitioned,
    );
    const drop = `DROP INDEX CONCURRENTLY ${tree.DropStmt.missing_ok ? "IF EXISTS " : ""}`;
    if (names.length === 0) return false;
    return {
      harm: "This locks the index's table against reads and writes until the transaction ends.",
      rewrite: "Drop it concurrently.",
      sql: names.map((each) => `${drop}${shown(each)};`).join("\n"),
    };
  },
  "blocking-constraint": (context) => {
    const { added, name, sql, tree } = context;
    if (validatesDomain(tree)) {
      return {
        harm: "Writes to every table that uses the domain wait while their rows are checked.",
        rewrite: "Put a CHECK on each table as NOT VALID, and validate it in a later transaction.",
      };
    }
    // The server does not check a foreign key on a new column that has no default.
    const kinds = added && !constraintOf(context, "DEFAULT") ? ["CHECK"] : ["CHECK", "FOREIGN"];
    const constraint = constraintOf(context, ...kinds);
    if (!constraint || constraint.skip_validation) return false;
    const { pktable, conname } = constraint;
    const waiting = pktable ? `Writes to ${name} and ${shown(pktable)}` : `Reads and writes of ${name}`;
    const validate = conname ? `\nCOMMIT;\nALTER TABLE ${name} VALIDATE CONSTRAINT ${ident(conname)};` : "";
    return {
      harm: `${waiting} wait while every row is checked, and one bad row fails the target.`,
      rewrite: "Add the constraint by itself as NOT VALID, and validate it in a later transaction.",
      sql: added ? undefined : `${sql} NOT VALID;${validate}`,
    };
  },
  "blocking-unique": (context) => {
    const constraint = constraintOf(context, "UNIQUE", "PRIMARY", "EXCLUSION");
    if (!constraint || constraint.indexname) return false;
    const { name, tree, table } = context;
    const harm = `Reads and writes of ${name} wait until the constraint's index is built.`;
    if (constraint.contype === "CONSTR_EXCLUSION" || table?.partitioned)
      return { harm, rewrite: "This one cannot be built concurrently. Choose a quiet hour, and allow this rule." };
    const { keys, including, options, deferrable, nulls_not_distinct, conname } = constraint;
    const columns = wordsOf(keys);
    const index = ident(conname ?? [relationOf(tree)?.relname, ...columns, "key"].join("_"));
    const primary = constraint.contype === "CONSTR_PRIMARY";
    const steps = [
      ...(primary ? columns.filter((each) => !isRequired(context, each)) : []).map((each) => requireSql(name, each)),
      `CREATE UNIQUE INDEX CONCURRENTLY ${index} ON ${name} (${columns.map(ident).join(", ")});`,
      `ALTER TABLE ${name} ADD CONSTRAINT ${index} ${primary ? "PRIMARY KEY" : "UNIQUE"} USING INDEX ${index};`,
    ];
    const plain = keys && !including && !options && !deferrable && !nulls_not_distinct;
    const rewrite = "Build a unique index concurrently, and add the constraint USING INDEX.";
    return { harm, rewrite, sql: plain ? steps.join("\n") : undefined };
  },
  "blocking-not-null": (context) => {
    const { clause, name, known, tree } = context;
    const relname = constraintOf(context, "PRIMARY")?.indexname;
    const keys = (relname && known.index({ ...relationOf(tree), relname })?.columns) || [];
    const columns = clause?.subtype === "AT_SetNotNull" ? [clause.name ?? ""] : keys;
    const unproven = columns.filter((each) => !isRequired(context, each));
    if (unproven.length === 0) return false;
    return {
      harm: `Reads and writes of ${name} wait while every row is checked, and one NULL fails the target.`,
      rewrite: "Validate a CHECK first. The server then needs no scan.",
      sql: unproven.map((each) => requireSql(name, each)).join("\n"),
    };
  },
  "blocking-validate": (context) =>
    context.clause?.subtype === "AT_ValidateConstraint" &&
    context.table?.lockedIn === context.known.transactionOf(context) && {
      harm: `This transaction has altered ${context.name}, and holds that lock while every row is checked.`,
      rewrite: "Validate in a later migration, or commit first.",
      sql: `COMMIT;\n${context.sql};`,
    },
  "blocking-partition": (context) => {
    const { clause, name, sql } = context;
    const command = treeIn(clause?.def).PartitionCmd;
    if (clause?.subtype === "AT_DetachPartition" && !command?.concurrent) {
      const harm = `This locks ${name} against reads and writes until the transaction ends.`;
      return { harm, ...concurrently(sql, /$/) };
    }
    const partition = clause?.subtype === "AT_AttachPartition" && command?.name;
    if (!partition || context.tree.AlterTableStmt?.objtype !== "OBJECT_TABLE") return false;
    const table = context.known.find(partition);
    if (context.known.isNew(table) || [...(table?.checks.values() ?? [])].some(({ valid }) => valid)) return false;
    return {
      harm: `Reads and writes of ${shown(partition)} wait while every row is checked against the bounds.`,
      rewrite: "First give it a validated CHECK that states the bounds.",
    };
  },
  "blocking-refresh": ({ tree: { RefreshMatViewStmt: refresh }, name, sql }) =>
    refresh &&
    !refresh.concurrent &&
    !refresh.skipData && {
      harm: `Reads of ${name} wait until it is refreshed.`,
      ...concurrently(sql, /\bview\b/i),
      rewrite: "Do it concurrently, for which the view needs a unique index.",
    },
  "lock-table": (context) => {
    const { LockStmt: lock } = context.tree;
    const names = (lock?.mode ?? 0) >= SHARE_MODE ? existing(context, within(lock, "RangeVar")) : "";
    if (names === "") return false;
    return {
      harm: `Writes to ${names} wait until the transaction ends.`,
      rewrite: "Lock only the rows that are needed, or keep the transaction short and allow this rule.",
    };
  },
  "update-all": ({ tree: { UpdateStmt: update }, name }) =>
    update &&
    !update.whereClause && {
      harm: `This rewrites every row of ${name}, and writes to them wait until the transaction ends.`,
      rewrite: "Update in batches, from a code migration with `transaction off`.",
    },
  "change-type": ({ clause, table, name, tree }) => {
    if (clause?.subtype !== "AT_AlterColumnType" || tree.AlterTableStmt?.objtype !== "OBJECT_TABLE") return false;
    const { typeName, raw_default: using } = treeIn(clause.def).ColumnDef ?? {};
    if (!using && onlyWidens(table?.columns.get(clause.name ?? "")?.type, typeName)) return false;
    return {
      harm: `Reads and writes wait while ${name} is rewritten. A value that does not fit is rounded, or fails the target.`,
      rewrite: `Add a column of the new type, write to both, copy ${ident(clause.name)} in batches, and switch over.`,
    };
  },
  "volatile-default": (context) =>
    context.added &&
    fillsEachRow(context) && {
      harm: `Each row needs its own ${ident(context.added.colname)}, so reads and writes wait while ${context.name} is rewritten.`,
      rewrite: "Add a plain column, then SET DEFAULT or a trigger for new rows, and fill the old ones in batches.",
    },
  "rewrite-table": (context) => {
    const { tree, clause, name } = context;
    const full = within(tree.VacuumStmt, "DefElem").some(({ defname }) => defname === "full");
    const moves = /^AT_Set(TableSpace|Logged|UnLogged|AccessMethod|Expression)$/.test(clause?.subtype ?? "");
    const vacuumed = within(tree.VacuumStmt, "VacuumRelation").flatMap(({ relation }) => relation ?? []);
    const names = vacuumed.length > 0 ? existing(context, vacuumed) : name;
    const rewrites = full || moves || tree.ClusterStmt;
    if (!rewrites || names === "") return false;
    return {
      harm: `Reads and writes wait for a whole new copy of ${names}.`,
      rewrite: "Use a plain VACUUM or pg_repack, or choose a quiet hour and allow this rule.",
    };
  },
};

/** The weakest of the server's lock modes that blocks writes. */
const SHARE_MODE = 5;

function validatesDomain({ AlterDomainStmt: domain }: Tree): boolean {
  return domain?.subtype === "O" || (domain?.subtype === "C" && !treeIn(domain.def).Constraint?.skip_validation);
}

function concurrently(sql: string, after: RegExp): Omit<Advice, "harm"> {
  return { rewrite: "Do it concurrently.", sql: `${sql.replace(after, "$& CONCURRENTLY")};` };
}

function requireSql(table: string, column: string): string {
  const check = ident(`${column}_is_set`);
  return [
    `ALTER TABLE ${table} ADD CONSTRAINT ${check} CHECK (${ident(column)} IS NOT NULL) NOT VALID;`,
    "COMMIT;",
    `ALTER TABLE ${table} VALIDATE CONSTRAINT ${check};`,
    `ALTER TABLE ${table} ALTER COLUMN ${ident(column)} SET NOT NULL;`,
    `ALTER TABLE ${table} DROP CONSTRAINT ${check};`,
  ].join("\n");
}
