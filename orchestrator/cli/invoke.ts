import { constants } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { FlotillaError, failureOf, isInputCode } from "../../protocol/errors.ts";
import { redactFailure } from "../../protocol/secrets.ts";
import { loadConfig } from "../config/config.ts";
import type { OverrideInput } from "../config/overrides.ts";
import { Workspace } from "../operations/workspace.ts";
import { ProgressDisplay } from "../report/progress.ts";
import { painterFor } from "../report/words.ts";
import type { Logger } from "../supervisor/logger.ts";
import type { CommandSpec } from "./commands.ts";
import { type Format, writeDocument, writeEvent, writeFailure, writeSections } from "./output.ts";
import { voiceOf } from "./voice.ts";

export const EXIT = { done: 0, failed: 1, badInput: 2, found: 3 } as const;

/** npx and other wrappers pass on a signal that we were sent as well. So soon after the first, it is the same one. */
const ECHO_MS = 100;

export interface Invocation {
  readonly name: string;
  readonly spec: CommandSpec;
  readonly argv: readonly string[];
  readonly args: readonly string[];
  readonly flags: OverrideInput & { readonly logLevel?: string; readonly rehearse?: boolean };
  readonly format: Format;
}

/** Runs one command from parsed flags to printed report, and gives the exit status. */
export async function invoke({ name, spec, argv, args, flags, format }: Invocation): Promise<number> {
  const display = new ProgressDisplay(process.stderr, painterFor(process.stderr, process.env), process.env);
  const interruption = new AbortController();
  let signalled: number | undefined;
  let warning: Promise<void> | undefined;
  let warned = false;
  let workspace: Workspace | undefined;
  for (const signal of ["SIGINT", "SIGTERM"] as const) {
    process.on(signal, () => {
      if (warned) {
        workspace?.kill();
        process.exit(signalled);
      }
      signalled ??= 128 + constants.signals[signal];
      warning ??= sleep(ECHO_MS).then(() => {
        warned = true;
        display.say("Stopping. Work under way is rolled back or finished first; a second signal kills it.");
      });
      interruption.abort();
    });
  }

  try {
    workspace = new Workspace(await loadConfig(flags, process.cwd(), process.env), await loggerFor(flags.logLevel));
    if (flags.rehearse) display.say("Rehearsing: migrations run on the real data and take real locks, then roll back.");
    const report = await workspace.run((run) => spec.perform(run, flags as never, args), {
      signal: interruption.signal,
      detailed: format === "events",
      confirm:
        process.stdin.isTTY && process.stderr.isTTY ? (question) => ask(question, interruption.signal) : undefined,
      onEvent: (event) => {
        display.show(event);
        if (format === "events") writeEvent(event);
      },
    });
    await warning;
    display.close();
    writeSections(process.stderr, [report.warnings.map((warning) => `warning: ${warning}`)]);
    writeDocument(format, report);
    // Where stdout goes to a program or a file, whoever watches the run still learns why it failed.
    const stream = format === "text" ? process.stdout : report.ok ? undefined : process.stderr;
    if (stream) writeSections(stream, spec.text(report, voiceOf(argv, flags), performance.now(), flags as never));
    return signalled ?? (!report.ok ? EXIT.failed : spec.found?.(report, flags as never) ? EXIT.found : EXIT.done);
  } catch (error) {
    await warning;
    display.close();
    const failures = error instanceof FlotillaError ? error.failures : [failureOf(error)];
    writeFailure(
      format,
      name,
      failures.map((failure) => redactFailure(failure, [])),
    );
    return signalled ?? (isInputCode(failureOf(error).code) ? EXIT.badInput : EXIT.failed);
  } finally {
    await workspace?.close();
  }
}

async function loggerFor(level: string | undefined): Promise<Logger | undefined> {
  if (!level || level === "silent") return undefined;
  const { pino } = await import("pino");
  return pino<never>({ level }, process.stderr);
}

async function ask(question: string, signal: AbortSignal): Promise<boolean> {
  const { createInterface } = await import("node:readline");
  // Not as a terminal, so that Ctrl-C stays a signal.
  const lines = createInterface({ input: process.stdin, terminal: false, signal });
  process.stderr.write(`${question} [y/N] `);
  const { value } = await lines[Symbol.asyncIterator]().next();
  lines.close();
  return /^y(es)?$/i.test(String(value).trim());
}
