import { applyRules, type LinterFactory } from "../../kit/lint.ts";
import { changeOf } from "./changes.ts";
import { KnownSchema, type Table } from "./known-schema.ts";
import { REBUILD_RULES, RULES, type RuleContext } from "./rules.ts";

export const makeLinter: LinterFactory = async () => {
  const known = new KnownSchema();
  // Only the end of a script shows whether a DROP or a RENAME was a step of a rebuild.
  const dropsAndRenames = new Map<Table, RuleContext>();
  return {
    read(statement) {
      const change = changeOf(statement);
      if (!change) return [];
      const table = known.tableOf(change);
      const context = { ...change, known, table };
      const existed = !known.isNew(table);
      const losesName = change.kind === "dropTable" || change.kind === "renameTable";
      if (existed && losesName && !dropsAndRenames.has(table)) dropsAndRenames.set(table, context);
      const hits = existed ? applyRules(RULES, context) : [];
      known.learn(change, table);
      return hits;
    },
    finish() {
      const hits = [...dropsAndRenames.values()].flatMap((context) => {
        const replacement = known.find(context.names[0]);
        return replacement === context.table ? [] : applyRules(REBUILD_RULES, { ...context, replacement });
      });
      dropsAndRenames.clear();
      known.nextScript();
      return hits;
    },
  };
};
