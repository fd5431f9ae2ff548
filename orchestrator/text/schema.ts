import type { CleanReport } from "../operations/clean.ts";
import { droppedText } from "../operations/drop-list.ts";
import type { SquashReport } from "../operations/squash.ts";
import type { Fault, ValidateReport } from "../operations/validate.ts";
import { count, indent, number, someOf } from "../run/phrases.ts";
import type { Report } from "../run/report.ts";
import { describeDifference } from "../schema/diff.ts";
import { troubleSections } from "./causes.ts";
import type { TextContext } from "./context.ts";
import { faultLines } from "./failure.ts";
import { abridge } from "./lists.ts";

const DIFFERENCES_SHOWN = 10;
const IDS_SHOWN = 8;

const HEADINGS: Readonly<Record<Fault["stage"], { failed: string; differs?: string }>> = {
  up: { failed: "cannot be applied, so nothing after it was tried" },
  down: { failed: "fails to revert", differs: "does not restore the schema" },
  "up-again": {
    failed: "cannot be applied again after its down script",
    differs: "gives another schema the second time",
  },
  checkpoint: { failed: "cannot be applied", differs: "is not what its migrations make" },
};

export function validateText({ checks, engine, summary }: ValidateReport, { verbose }: TextContext): string[][] {
  const faults = checks.flatMap(({ file, fault }) => (fault ? [faultSection(file, fault, verbose)] : []));
  const listed = (status: string, label: string): string[] => {
    const ids = checks.filter((check) => check.status === status).map(({ id }) => id);
    return ids.length > 0 ? [`${label}: ${someOf(ids, verbose ? ids.length : IDS_SHOWN)}`] : [];
  };
  const counts = [
    `${number(summary.reversible ?? 0)} reverted and applied again`,
    ...(summary.checkpoint ? [`${count(summary.checkpoint, "checkpoint")} equal to a replay`] : []),
    summary.failed ? count(summary.failed, "fault") : "no faults",
  ];
  return [
    ...faults,
    [...listed("irreversible", "No down script"), ...listed("skipped", "Skipped here")],
    [`Tried ${count(checks.length - (summary.checkpoint ?? 0), "migration")} on ${engine}: ${counts.join(", ")}.`],
  ];
}

function faultSection(file: string, { stage, error, differences = [], row }: Fault, verbose: boolean): string[] {
  if (error) return [`${file} ${HEADINGS[stage].failed}:`, ...indent(faultLines(error))];
  const [shown, more] = abridge(differences.map(describeDifference), DIFFERENCES_SHOWN, verbose);
  const lines = [...shown, ...more, ...(row === undefined ? [] : [`Only one of them has: ${row}`])];
  return [`${file} ${HEADINGS[stage].differs}:`, ...indent(lines)];
}

export function squashText({ file, engine, replaces }: SquashReport, textContext: TextContext): string[][] {
  const last = replaces.at(-1);
  return [
    [
      `Created ${file}`,
      `New ${engine} targets start from it, in place of ${count(replaces.length, "migration")}. It gives the same schema and rows as a replay.`,
    ],
    [
      `You can archive the files through ${last} once every target has had ${last}, and each engine that you use has this checkpoint:`,
      ...indent([textContext.command("review")]),
    ],
  ];
}

export function cleanText({ targets, summary }: Report<CleanReport>, textContext: TextContext): string[][] {
  const cleaned = targets.filter(({ status }) => status === "cleaned");
  return [
    ...troubleSections(targets, textContext),
    ...(cleaned.length > 0 ? [["Dropped:", ...droppedText(cleaned)]] : []),
    [`Emptied ${number(summary.cleaned ?? 0)} of ${count(targets.length, "target")}.`],
  ];
}
