import { judge, type LinterFactory } from "../../kit/lint.ts";
import { changeOf } from "./changes.ts";
import { Knowledge, type Table } from "./knowledge.ts";
import { DEPARTURE_RULES, RULES, type Subject } from "./rules.ts";

export const makeLinter: LinterFactory = async () => {
  const known = new Knowledge();
  // Only the end of a script shows whether a DROP or a RENAME was a step of a rebuild.
  const departures = new Map<Table, Subject>();
  return {
    read(passage) {
      const change = changeOf(passage);
      if (!change) return [];
      const table = known.tableOf(change);
      const subject = { ...change, known, table };
      const existed = !known.isNew(table);
      const departs = change.kind === "dropTable" || change.kind === "renameTable";
      if (existed && departs && !departures.has(table)) departures.set(table, subject);
      const hits = existed ? judge(RULES, subject) : [];
      known.learn(change, table);
      return hits;
    },
    finish() {
      const hits = [...departures.values()].flatMap((subject) => {
        const heir = known.find(subject.names[0]);
        return heir === subject.table ? [] : judge(DEPARTURE_RULES, { ...subject, heir });
      });
      departures.clear();
      known.nextScript();
      return hits;
    },
  };
};
