import { type FlotillaError, fault } from "../../../protocol/errors.ts";
import type { Program } from "../../kit/program.ts";
import { statementsOf, textOf } from "../../kit/statement-list.ts";
import { takesNoSnapshot } from "../guard/hooks.ts";

/** From the weakest. */
const LEVELS = ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"] as const;
export type Level = (typeof LEVELS)[number];
export const USUAL_LEVEL: Level = "READ COMMITTED";

const SETS_MODE = /^SET\s+((LOCAL|SESSION)\s+)?TRANSACTION(_ISOLATION)?\b(?!\s+SNAPSHOT)/i;

/** Whether the statement sets a mode that a transaction can only get before its first query. */
export function setsMode(sql: string): boolean {
  return SETS_MODE.test(sql) && /isolation|deferrable/i.test(sql);
}

function levelOf({ statements }: Program): Level {
  let level = USUAL_LEVEL;
  for (const { start, end, traits } of statementsOf(statements)) {
    const sql = traits.replacement ?? textOf(statements, start, end);
    if (!takesNoSnapshot(sql)) break;
    const words = sql.toUpperCase().replace(/\s+/g, " ");
    if (setsMode(sql)) level = LEVELS.find((each) => words.includes(each)) ?? level;
  }
  return level;
}

/**
 * The level of a transaction that several scripts share: the strictest. A script that expects READ COMMITTED would then
 * miss the rows that others have written since the first script began, so on a target that is in use `refusal` holds.
 */
export function sharedLevel(programs: readonly Program[]): { level: Level; refusal: FlotillaError | undefined } {
  const levels = new Set(programs.map(levelOf));
  const message = `One transaction cannot have the isolation levels ${[...levels].join(" and ")}.`;
  const hint = "Leave out --atomic, or apply the file that sets its own level by itself, with --through.";
  return {
    level: LEVELS.findLast((level) => levels.has(level)) ?? USUAL_LEVEL,
    refusal: levels.size > 1 ? fault("unsupported", message, { hint }) : undefined,
  };
}
