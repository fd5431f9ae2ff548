import { sweep } from "../rollout/rollout.ts";
import type { Prepared } from "./prepare.ts";
import { type Report, toReport } from "./report.ts";
import { logged } from "./run-log.ts";

/** The second half of the operations that only write histories. They need no waves, gates or backups. */
export function record(
  command: string,
  { mission, standings, warnings }: Pick<Prepared, "mission" | "standings" | "warnings">,
): Promise<Report> {
  return logged(mission.run, command, async (run) => {
    const halted = await sweep({ ...mission, run }, standings);
    const targets = standings.map(({ report }) => report);
    return toReport(command, run, targets, { warnings, halted });
  });
}
