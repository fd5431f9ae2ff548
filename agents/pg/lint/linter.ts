import { loadModule } from "libpg-query";
import { judge, type LinterFactory } from "../../kit/lint.ts";
import { changesOf } from "./changes.ts";
import { DATA_RULES, DROP_RULES } from "./data-rules.ts";
import { droppedNames, Knowledge } from "./knowledge.ts";
import { LOCK_RULES } from "./lock-rules.ts";
import { existing, type Subject, subjectOf } from "./subject.ts";

const RULES = [...DATA_RULES, ...LOCK_RULES];

export const makeLinter: LinterFactory = async (placeholders) => {
  await loadModule();
  const known = new Knowledge();
  const drops: Subject[] = [];
  return {
    read: (passage) =>
      changesOf(passage, placeholders).flatMap((change) => {
        const subject = subjectOf(change, known);
        const hits = subject ? judge(RULES, subject) : [];
        if (subject && existing(subject, droppedNames(change.tree))) drops.push(subject);
        known.learn(change);
        return hits;
      }),
    finish() {
      const hits = drops.splice(0).flatMap((subject) => judge(DROP_RULES, subject));
      known.script += 1;
      return hits;
    },
  };
};
