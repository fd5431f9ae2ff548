import { Option } from "commander";
import { clean } from "../operations/clean.ts";
import { drift } from "../operations/drift.ts";
import type { GeneratedReport } from "../operations/generated-file.ts";
import { schema } from "../operations/schema.ts";
import { squash } from "../operations/squash.ts";
import { validate } from "../operations/validate.ts";
import { driftText } from "../text/drift.ts";
import { generatedText } from "../text/listing.ts";
import { cleanText, squashText, validateText } from "../text/schema.ts";
import type { CommandSpec } from "./commands.ts";
import { FILE_FLAGS, REPORT_FLAG, repeatable, SCRATCH_FLAG, TARGET_FLAGS, YES_FLAG } from "./flags.ts";

export const SCHEMA_COMMANDS: readonly CommandSpec[] = [
  {
    usage: "drift",
    summary: "find targets whose schema is not what their migrations make; only reads",
    details: "Each is compared with a replay to its version on a scratch database, or else with most of its peers.",
    examples: ["flotilla drift", "flotilla drift --scratch postgres://postgres@localhost --ignore 'tmp_*'"],
    options: [
      SCRATCH_FLAG,
      repeatable("--ignore <pattern>", "an expected difference; repeatable"),
      REPORT_FLAG,
      ...FILE_FLAGS,
      ...TARGET_FLAGS,
    ],
    perform: drift,
    text: driftText,
    found: ({ summary }) => summary.drifted !== undefined,
  },
  {
    usage: "schema",
    summary: "write the schema that the migrations make, as SQL for code review",
    examples: ["flotilla schema", "flotilla schema --check --scratch postgres://postgres@localhost"],
    options: [
      new Option("--out <file>", "the file (default: schema.sql)"),
      new Option("--check", "write nothing; exit with status 3 if the file is out of date"),
      SCRATCH_FLAG,
      ...FILE_FLAGS,
      ...TARGET_FLAGS,
    ],
    perform: schema,
    text: generatedText,
    found: ({ state }: GeneratedReport) => state === "stale",
  },
  {
    usage: "validate",
    summary: "try every migration and down script on a scratch database",
    details: "It checks that each down script restores the schema before it, and touches no target.",
    examples: ["flotilla validate", "flotilla validate --scratch postgres://postgres@localhost"],
    options: [SCRATCH_FLAG, ...FILE_FLAGS],
    perform: validate,
    text: validateText,
  },
  {
    usage: "squash",
    summary: "write one checkpoint for new targets to start from",
    details: "It is written only if it gives the same schema and rows as a replay. No target or other file changes.",
    examples: ["flotilla squash --through 120"],
    options: [
      new Option("--through <id>", "the last migration that it replaces").makeOptionMandatory(),
      new Option("--freeze-rows", "accept rows that differ between replays, such as times"),
      SCRATCH_FLAG,
      ...FILE_FLAGS,
    ],
    perform: squash,
    text: squashText,
  },
  {
    usage: "clean",
    summary: "delete everything in the targets; needs allow_clean = true",
    examples: ["flotilla clean --only dev"],
    options: [YES_FLAG, ...FILE_FLAGS, ...TARGET_FLAGS],
    perform: clean,
    text: cleanText,
  },
];
