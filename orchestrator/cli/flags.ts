import { Option } from "commander";
import * as z from "zod";
import { flagOf, type Help, helpOf, isRequired, type OptionShape } from "../config/options.ts";

/** In the order of `--help`, after the command's own flags. */
const HEADINGS: Readonly<Record<NonNullable<Help["group"]> | "output", string>> = {
  project: "Project:",
  targets: "Targets:",
  rollout: "Rollout:",
  overrides: "Overrides, each reported as a warning:",
  output: "Output:",
};

/** A flag for each of the options that is not an argument, and `more`, in the order of their headings. */
export function flagsOf(shape: OptionShape, more: readonly Option[]): Option[] {
  const rankOf = ({ helpGroupHeading = "" }: Option): number => Object.values(HEADINGS).indexOf(helpGroupHeading);
  const declared = Object.entries(shape).filter(([, option]) => !helpOf(option).argument);
  return [...declared.map(([key, option]) => toFlag(key, option)), ...more].sort((a, b) => rankOf(a) - rankOf(b));
}

function toFlag(key: string, option: z.ZodType): Option {
  const { about, value, short, repeatable, group } = helpOf(option);
  const usage = [short && `-${short},`, flagOf(key), value && `<${value}>`].filter(Boolean).join(" ");
  const made = new Option(usage, repeatable ? `${about}; repeatable` : about).makeOptionMandatory(isRequired(option));
  if (option instanceof z.ZodEnum) made.choices(option.options.map(String));
  if (repeatable) made.argParser((given: string, earlier: string[] = []) => [...earlier, given]);
  return group ? made.helpGroup(HEADINGS[group]) : made;
}

export const REPORT_FLAG = new Option("--report <file.html>", "also write the result as a page");

export const LOG_FLAG = new Option("--log-level <level>", "write JSON logs to stderr")
  .choices(["silent", "warn", "info", "debug"])
  .env("FLOTILLA_LOG_LEVEL");

export const OUTPUT_FLAGS = [
  new Option("--json", "print one JSON document"),
  new Option("--events", "stream events as NDJSON, with the report last"),
  new Option("-v, --verbose", "list every target and every cause"),
  LOG_FLAG,
].map((each) => each.helpGroup(HEADINGS.output));
