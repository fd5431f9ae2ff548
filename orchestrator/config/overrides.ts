import * as z from "zod";
import type { Environment } from "./config.ts";
import { flagOf, inGroup, optional, parseGiven } from "./options.ts";
import * as value from "./values.ts";

export const PROJECT_SETTINGS = inGroup("project", {
  config: optional(value.path, { short: "c", value: "file", about: "the config file (default: flotilla.toml)" }),
  dir: optional(value.path, { value: "folder", about: "the migrations folder (default: migrations)" }),
  layout: optional(value.text, { value: "tool", about: "whose folder it is (default: detected)" }),
});

const labels = value.texts.refine((all) => all.every((label) => /^[^=]+=/.test(label)), "must be written key=value");

const TARGET_SETTINGS = inGroup("targets", {
  database: optional(value.texts, { short: "d", value: "url", about: "a database URL", repeatable: true }),
  glob: optional(value.paths, { value: "pattern", about: "SQLite files", repeatable: true }),
  targets: optional(value.paths, {
    value: "file",
    about: "a list in CSV, TSV or JSON, or one URL a line; - for stdin",
    repeatable: true,
  }),
  only: optional(value.texts, { value: "pattern", about: "only targets with such a name", repeatable: true }),
  except: optional(value.texts, { value: "pattern", about: "not targets with such a name", repeatable: true }),
  label: optional(labels, { value: "key=value", about: "only targets with this label", repeatable: true }),
  shard: optional(value.shard, { value: "i/n", about: "only one of n parts of the fleet, by a stable hash of names" }),
  table: optional(value.text, { value: "name", about: "the history table (default: flotilla_history)" }),
  concurrency: optional(value.positive, { value: "n", about: "targets at once (default: 16)" }),
  perServer: optional(value.positive, { value: "n", about: "targets at once on one server (default: 8)" }),
  timeout: duration("the time for one target, such as 30s (default: none)"),
  lockWait: duration("the wait for a target that another runner holds (default: 60s)"),
});

export const FLEET_SETTINGS = { ...PROJECT_SETTINGS, ...TARGET_SETTINGS };

export const ROLLOUT_SETTINGS = inGroup("rollout", {
  waves: optional(value.waves, { value: "list", about: "cumulative sizes or labels (default: 1,100%)" }),
  maxFailures: optional(value.amount, { value: "n|n%", about: "failed targets to put up with (default: 0)" }),
  lockTimeout: duration("a statement's wait for a lock (default: 2s)"),
  retries: optional(value.whole, {
    value: "n",
    about: "retries after a lock timeout or a lost connection (default: 5)",
  }),
});

export const GATE_SETTINGS = inGroup("rollout", { bake: duration("the wait after each wave") });

export const SCRATCH_SETTINGS = {
  scratch: optional(value.text, { value: "url", about: "a server to make a throwaway database on (default: SQLite)" }),
};

export const ADOPT_SETTINGS = {
  from: optional(value.text, { value: "tool", about: "the tool, or user_version (default: detected)" }),
  fromTable: optional(value.text, { value: "name", about: "its history table, if that was renamed" }),
};

function duration(about: string): z.ZodOptional<typeof value.duration> {
  return optional(value.duration, { value: "duration", about });
}

/** What a flag or a `FLOTILLA_*` variable can set: `maxFailures` is `--max-failures` and `FLOTILLA_MAX_FAILURES`. */
const Overrides = z.object({
  ...FLEET_SETTINGS,
  ...ROLLOUT_SETTINGS,
  ...GATE_SETTINGS,
  ...SCRATCH_SETTINGS,
  ...ADOPT_SETTINGS,
});
export type Overrides = z.output<typeof Overrides>;
export type OverrideInput = z.input<typeof Overrides>;

export const OVERRIDE_KEYS = Object.keys(Overrides.shape);

export function readFlags(flags: OverrideInput, names: value.Names): Overrides {
  return parse(flags, names, flagOf);
}

export function readVariables(environment: Environment, names: value.Names): Overrides {
  const entries = OVERRIDE_KEYS.map((key) => [key, environment[variableOf(key)]]);
  return parse(Object.fromEntries(entries), names, variableOf);
}

export function variableOf(key: string): string {
  return `FLOTILLA_${key.replace(/[A-Z]/g, "_$&").toUpperCase()}`;
}

function parse(input: object, { layouts, tools }: value.Names, nameOf: (key: string) => string): Overrides {
  const given = Object.entries(input).filter(([key, item]) => item !== undefined && key in Overrides.shape);
  if (given.length === 0) return {};
  const schema = Overrides.extend({ layout: value.oneOf(layouts).optional(), from: value.oneOf(tools).optional() });
  return parseGiven(schema, Object.fromEntries(given), ({ path, message }) => `${nameOf(String(path[0]))} ${message}.`);
}
