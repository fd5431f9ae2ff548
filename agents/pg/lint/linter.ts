import { loadModule } from "libpg-query";
import { applyRules, type LinterFactory } from "../../kit/lint.ts";
import { changesOf } from "./changes.ts";
import { DATA_RULES, DROP_RULES } from "./data-rules.ts";
import { droppedNames, KnownSchema } from "./known-schema.ts";
import { LOCK_RULES } from "./lock-rules.ts";
import { contextOf, existing, type RuleContext } from "./rule-context.ts";

const RULES = { ...DATA_RULES, ...LOCK_RULES };

export const makeLinter: LinterFactory = async (placeholders) => {
  await loadModule();
  const known = new KnownSchema();
  const drops: RuleContext[] = [];
  return {
    read: (statement) =>
      changesOf(statement, placeholders).flatMap((change) => {
        const context = contextOf(change, known);
        const hits = context ? applyRules(RULES, context) : [];
        if (context && existing(context, droppedNames(change.tree))) drops.push(context);
        known.learn(change);
        return hits;
      }),
    finish() {
      const hits = drops.splice(0).flatMap((context) => applyRules(DROP_RULES, context));
      known.script += 1;
      return hits;
    },
  };
};
