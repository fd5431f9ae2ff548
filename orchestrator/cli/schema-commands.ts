import { Option } from "commander";
import { clean } from "../operations/clean.ts";
import { squash } from "../operations/squash.ts";
import { validate } from "../operations/validate.ts";
import { cleanText, squashText, validateText } from "../report/schema-text.ts";
import type { CommandSpec } from "./commands.ts";
import { FILE_FLAGS, TARGET_FLAGS, YES_FLAG } from "./flags.ts";

const SCRATCH_FLAG = new Option("--scratch <url>", "a server to make a throwaway database on (default: SQLite)");

export const SCHEMA_COMMANDS: readonly CommandSpec[] = [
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
