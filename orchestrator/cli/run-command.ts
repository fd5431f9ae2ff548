import { runOperation } from "../operations/operation.ts";
import type { Report } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import type { Command } from "./commands.ts";
import { EXIT, type Invocation, type Work } from "./invoke.ts";
import { writeDocument, writeEvent, writeSections } from "./output.ts";

/** Runs one operation, and prints its report. */
export function runCommand(command: Command, { name, flags, format }: Invocation): Work {
  return async (context, { display, settle }) => {
    const { workspace, textContext, signal } = context;
    const operation = (run: Run): Promise<Report<unknown>> => runOperation(command.operation, run, flags as never);
    const withPage = async (run: Run): Promise<Report<unknown>> => {
      if (flags.report === undefined) return operation(run);
      const { withStaticPage } = await import("../ui/static-page.ts");
      return withStaticPage(context, run, flags.report, name, operation);
    };
    if (flags.rehearse) display.say("Rehearsing: migrations run on the real data and take real locks, then roll back.");
    const report = await workspace.run(withPage, {
      signal,
      detailed: format === "events",
      confirm: process.stdin.isTTY && process.stderr.isTTY ? (question) => ask(question, signal) : undefined,
      onEvent: (event) => {
        display.show(event);
        if (format === "events") writeEvent(event);
      },
    });
    await settle();
    writeSections(process.stderr, [report.warnings.map((warning) => `warning: ${warning}`)]);
    writeDocument(format, report);
    // Where stdout goes to a program or a file, whoever watches the run still learns why it failed.
    const stream = format === "text" ? process.stdout : process.stderr;
    if (format === "text" || !report.ok)
      writeSections(stream, command.text(report, textContext, performance.now(), flags));
    if (!report.ok) return EXIT.failed;
    return command.found?.(report, flags) ? EXIT.found : EXIT.done;
  };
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
