import type { Entry, MigrationRef, Step } from "../../protocol/model.ts";
import { TOOL_NAMES } from "../tools/list.ts";
import { isOwnOrigin, type Project, unadopted } from "./compare.ts";
import { forget, type LiveHistory, record } from "./plan.ts";

/** The states of entries whose work was done by something else, which may have a table that still says so. */
const INHERITED: readonly string[] = ["adopted", "baseline"];
/** The ids of the lasting mark: the tool's name, or where no tool is in sight, the state of what it did. */
const ORIGINS: readonly string[] = [...TOOL_NAMES, ...INHERITED];

/**
 * Another tool's table goes on listing what we take out of a history. An entry in the state `reverted` is a mark that
 * keeps it from being adopted again. Applying the migration replaces that mark, so one more, in the tool's name, stays.
 */
export interface Marks {
  isNeededFor(entry: Entry): boolean;
  /** The step that takes an entry out, and runs nothing. */
  withdraw(entry: Entry): Step;
  /** The marks that must be written before these steps. */
  before(steps: readonly Step[]): Step[];
}

export function marksFor({ catalog, otherTools }: Project, history: LiveHistory): Marks {
  const { entries, reverted = [] } = history;
  const foreign = otherTools.historyIn(history);
  const listed = new Set(foreign?.entries.map(({ migration }) => migration?.id));
  // A table that only --from or --from-table leads to is out of sight here, and may list anything.
  const isToolUnknown = !foreign || foreign.conflicting.length > 0;
  const mayListAny = isToolUnknown && reverted.some((id) => ORIGINS.includes(id));
  const isNeededFor = ({ id, state }: Entry): boolean => listed.has(id) || INHERITED.includes(state) || mayListAny;
  return {
    isNeededFor,
    withdraw: (entry) => (isNeededFor(entry) ? mark(entry) : forget(entry)),
    before(steps) {
      const gone = new Set(steps.filter(isWithdrawal).map(({ migration }) => migration.id));
      const marked = entries.find(
        (entry) => gone.has(entry.id) && isNeededFor(entry) && !catalog.get(entry.id)?.repeat,
      );
      const leavesOnlyForeign = foreign && entries.every(({ id }) => gone.has(id));
      if (!marked && !leavesOnlyForeign) return [];
      // From here on the tool's table counts. What it lists beyond our history has been passed over, and stays so.
      const passedOver = foreign && isOwnOrigin(history) ? unadopted(foreign, history, catalog) : [];
      const origin = foreign?.tool.name ?? (mayListAny ? undefined : marked?.state);
      return [
        ...passedOver.map(({ key, migration }) => mark(migration ?? { id: key, name: "", checksum: "" })),
        ...(marked && origin && !reverted.includes(origin) ? [mark({ id: origin, name: "", checksum: "" })] : []),
      ];
    },
  };
}

function mark(migration: MigrationRef): Step {
  return record(migration, "reverted");
}

export function isWithdrawal(step: Step): boolean {
  return step.action === "down" || step.action === "forget" || step.state === "reverted";
}
