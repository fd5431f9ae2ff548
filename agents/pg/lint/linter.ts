import { loadModule } from "libpg-query";
import { judge, type LinterFactory } from "../../kit/lint.ts";
import { changesOf } from "./changes.ts";
import { DATA_RULES } from "./data-rules.ts";
import { Knowledge } from "./knowledge.ts";
import { LOCK_RULES } from "./lock-rules.ts";
import { subjectOf } from "./subject.ts";

const RULES = [...DATA_RULES, ...LOCK_RULES];

export const makeLinter: LinterFactory = async (placeholders) => {
  await loadModule();
  const known = new Knowledge();
  return {
    read: (passage) =>
      changesOf(passage, placeholders).flatMap((change) => {
        const subject = subjectOf(change, known);
        const hits = subject ? judge(RULES, subject) : [];
        known.learn(change);
        return hits;
      }),
    finish() {
      known.script += 1;
      return [];
    },
  };
};
