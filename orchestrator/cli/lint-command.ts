import { Option } from "commander";
import { type LintOptions, type LintReport, lint } from "../operations/lint.ts";
import { lintAnnotations, lintText } from "../text/lint.ts";
import type { CommandSpec } from "./commands.ts";
import { FILE_FLAGS } from "./flags.ts";

export const LINT_COMMAND: CommandSpec<LintOptions & { format?: string }, LintReport> = {
  usage: "lint",
  summary: "find dangerous statements in the migrations; needs no database",
  details: "It exits with status 3 if it finds any. `-- flotilla: allow RULE` above a statement accepts one.",
  examples: ["flotilla lint --engine postgres --since 041", "flotilla lint --format github"],
  options: [
    new Option("--engine <name>", "postgres or sqlite (default: the targets' engines)"),
    new Option("--since <id>", "only migrations after this one, or none for all"),
    new Option("--format <style>", "github writes annotations")
      .choices(["text", "github"])
      .conflicts(["json", "events"]),
    ...FILE_FLAGS,
  ],
  perform: lint,
  text: (report, _textContext, _elapsedMs, { format }) => (format === "github" ? lintAnnotations : lintText)(report),
  found: ({ findings }) => findings.length > 0,
};
