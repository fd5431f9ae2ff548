import { constants } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { failureOf, isInputCode } from "../../protocol/errors.ts";
import { loadConfig } from "../config/config.ts";
import type { OverrideInput } from "../config/overrides.ts";
import { Workspace } from "../run/workspace.ts";
import type { Logger } from "../supervisor/logger.ts";
import type { CommandContext } from "../text/context.ts";
import { faultsOf } from "../text/failure.ts";
import { ProgressDisplay } from "../text/progress.ts";
import { painterFor } from "../text/terminal.ts";
import { NAMES } from "../tools/list.ts";
import { type Format, writeFailure } from "./output.ts";
import { textContextOf } from "./suggestions.ts";

export const EXIT = { done: 0, failed: 1, badInput: 2, found: 3 } as const;

/** npx and other wrappers pass on a signal that we were sent as well. So soon after the first, it is the same one. */
const ECHO_MS = 100;

export interface Invocation {
  readonly name: string;
  readonly version: string;
  readonly argv: readonly string[];
  readonly flags: OverrideInput & { readonly logLevel?: string; readonly rehearse?: boolean; readonly report?: string };
  readonly format: Format;
}

/** What a command does once its config is read. It gives the exit status. */
export type Work = (context: CommandContext, terminal: Terminal) => Promise<number>;

export interface Terminal {
  readonly display: ProgressDisplay;
  /** Ends the live display, so that a result can be written. */
  settle(): Promise<void>;
}

/** Gives a command its workspace, and sees to signals and errors. */
export async function invoke({ name, version, argv, flags, format }: Invocation, work: Work): Promise<number> {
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

  const settle = async (): Promise<void> => {
    await warning;
    display.close();
  };

  try {
    const logger = await loggerFor(flags.logLevel);
    workspace = new Workspace(await loadConfig(flags, process.cwd(), process.env, NAMES), logger);
    const context = {
      workspace,
      logger,
      version,
      textContext: textContextOf(argv, flags),
      signal: interruption.signal,
    };
    const status = await work(context, { display, settle });
    return signalled ?? status;
  } catch (error) {
    await settle();
    writeFailure(format, name, faultsOf(error));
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
