import { Option } from "commander";
import { adopt } from "../operations/adopt.ts";
import { apply } from "../operations/apply.ts";
import { baseline } from "../operations/baseline.ts";
import { clean } from "../operations/clean.ts";
import { drift } from "../operations/drift.ts";
import { embed } from "../operations/embed.ts";
import { health } from "../operations/health.ts";
import { history } from "../operations/history.ts";
import { lint } from "../operations/lint.ts";
import type { Operation } from "../operations/operation.ts";
import { resolve } from "../operations/resolve.ts";
import { revert } from "../operations/revert.ts";
import { review } from "../operations/review.ts";
import { init, newMigration } from "../operations/scaffold.ts";
import { schema } from "../operations/schema.ts";
import { seed } from "../operations/seed.ts";
import { squash } from "../operations/squash.ts";
import { targets } from "../operations/targets.ts";
import { validate } from "../operations/validate.ts";
import type { Report } from "../run/report.ts";
import type { TextContext } from "../text/context.ts";
import { driftText } from "../text/drift.ts";
import { fleetText } from "../text/fleet.ts";
import { lintAnnotations, lintText } from "../text/lint.ts";
import { generatedText, healthText, historyText, scaffoldText, targetsText } from "../text/listing.ts";
import { cleanText, squashText, validateText } from "../text/schema.ts";
import { REPORT_FLAG } from "./flags.ts";

export type Flags = Readonly<Record<string, unknown>>;

/** What the command line adds to an operation. */
interface Presentation<Result> {
  text(report: Result, textContext: TextContext, elapsedMs: number, flags: Flags): string[][];
  /** Flags that only say what to do with the result. */
  readonly flags?: readonly Option[];
  /** Whether it found what it was asked to look for, which is exit status 3. */
  found?(report: Result, flags: Flags): boolean;
}

export interface Command extends Presentation<Report<unknown>> {
  readonly operation: Operation;
}

function command<Result extends Report<unknown>>(
  operation: Operation<never, Result>,
  presentation: Presentation<Result>,
): Command {
  return { operation, ...presentation };
}

const FORMAT_FLAG = new Option("--format <style>", "github writes annotations")
  .choices(["text", "github"])
  .conflicts(["json", "events"]);

/** In the order of `flotilla --help`. */
export const COMMANDS: readonly Command[] = [
  command(init, { text: scaffoldText }),
  command(newMigration, { text: scaffoldText }),
  command(review, {
    text: fleetText,
    flags: [new Option("--check", "exit with status 3 if anything is pending"), REPORT_FLAG],
    found: ({ summary }, { check }) => check === true && summary.pending !== undefined,
  }),
  command(apply, { text: fleetText, flags: [REPORT_FLAG] }),
  command(revert, { text: fleetText }),
  command(seed, { text: fleetText }),
  command(embed, { text: generatedText, found: ({ state }) => state === "stale" }),
  command(history, { text: historyText }),
  command(health, { text: healthText }),
  command(targets, { text: targetsText }),
  command(adopt, { text: fleetText }),
  command(baseline, { text: fleetText }),
  command(resolve, { text: fleetText }),
  command(lint, {
    text: (report, _textContext, _elapsedMs, { format }) => (format === "github" ? lintAnnotations : lintText)(report),
    flags: [FORMAT_FLAG],
    found: ({ findings }) => findings.length > 0,
  }),
  command(drift, { text: driftText, flags: [REPORT_FLAG], found: ({ summary }) => summary.drifted !== undefined }),
  command(schema, { text: generatedText, found: ({ state }) => state === "stale" }),
  command(validate, { text: validateText }),
  command(squash, { text: squashText }),
  command(clean, { text: cleanText }),
];
