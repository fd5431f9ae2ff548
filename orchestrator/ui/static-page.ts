import { closeSync, mkdirSync, openSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { fault, messageOf } from "../../protocol/errors.ts";
import { writing } from "../files/text.ts";
import type { TargetDrift } from "../operations/drift.ts";
import { type Report, withUnwritten } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import { endOf, startOf } from "../run/run-log.ts";
import type { CommandContext } from "../text/context.ts";
import { COULD_NOT_READ, compose, type Facts, notesOn } from "./compose.ts";
import { pageDocument } from "./document.ts";
import { RunRecord } from "./run-record.ts";

/** Runs an operation, and writes what it found as a page. A file that cannot be written is known before the work. */
export async function withStaticPage(
  { textContext }: CommandContext,
  run: Run,
  file: string,
  command: string,
  work: (run: Run) => Promise<Report<unknown>>,
): Promise<Report<unknown>> {
  // The ending keeps a slip of the hand from overwriting a database.
  if (!/\.html?$/i.test(file)) throw fault("invalid_usage", `--report takes a file that ends in .html, not ${file}.`);
  const path = resolve(run.config.cwd, file);
  writing({ subject: file }, () => {
    mkdirSync(dirname(path), { recursive: true });
    closeSync(openSync(path, "a"));
  });
  const now = (): string => new Date().toISOString();
  const read = { basis: `Written by flotilla ${command} on`, time: now() };
  const write = (facts: Facts): string | undefined => {
    try {
      writeFileSync(path, pageDocument(compose(run.config, textContext, facts)));
      return undefined;
    } catch (error) {
      return `${file} was not written: ${messageOf(error)}`;
    }
  };

  const record = new RunRecord({ ...startOf(run, command), time: read.time });
  const report = await work({
    ...run,
    emit(event) {
      record.add({ ...event, time: now() });
      run.emit(event);
    },
  }).catch((error: unknown) => {
    write({ ...read, targets: [], notes: notesOn(error), absence: COULD_NOT_READ });
    throw error;
  });
  record.add({ ...endOf(report), time: now() });
  const targets = report.targets as readonly TargetDrift[];
  const trouble = write({
    ...read,
    targets,
    notes: report.warnings,
    drift: command === "drift" ? targets : undefined,
    rollouts: record.targets.size > 0 ? [{ ...record.view(false), command: report.mode ?? command }] : [],
  });
  return trouble ? withUnwritten(report, trouble) : report;
}
