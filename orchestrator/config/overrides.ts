import * as z from "zod";
import { throwIfAny } from "../../protocol/errors.ts";
import type { Environment } from "./config.ts";
import * as value from "./values.ts";

/** What a flag or a `FLOTILLA_*` variable can set: `maxFailures` is `--max-failures` and `FLOTILLA_MAX_FAILURES`. */
const Overrides = z
  .object({
    config: value.path,
    dir: value.path,
    table: value.text,
    layout: value.text,
    from: value.text,
    fromTable: value.text,
    scratch: value.text,
    database: value.texts,
    glob: value.paths,
    targets: value.paths,
    only: value.texts,
    except: value.texts,
    label: value.texts.refine((labels) => labels.every((label) => /^[^=]+=/.test(label)), "must be written key=value"),
    shard: value.shard,
    concurrency: value.positive,
    perServer: value.positive,
    waves: value.waves,
    maxFailures: value.amount,
    bake: value.duration,
    timeout: value.duration,
    lockTimeout: value.duration,
    lockWait: value.duration,
    retries: value.whole,
  })
  .partial();
export type Overrides = z.output<typeof Overrides>;
export type OverrideInput = z.input<typeof Overrides>;

export const OVERRIDE_KEYS = Object.keys(Overrides.shape);

export function readFlags(flags: OverrideInput, names: value.Names): Overrides {
  return parse(flags, names, (key) => `--${words(key).join("-")}`);
}

export function readVariables(environment: Environment, names: value.Names): Overrides {
  const entries = Object.keys(Overrides.shape).map((key) => [key, environment[variableOf(key)]]);
  return parse(Object.fromEntries(entries), names, variableOf);
}

export function variableOf(key: string): string {
  return `FLOTILLA_${words(key).join("_").toUpperCase()}`;
}

function words(key: string): string[] {
  return key.split(/(?=[A-Z])/).map((word) => word.toLowerCase());
}

function parse(input: object, { layouts, tools }: value.Names, nameOf: (key: string) => string): Overrides {
  const given = Object.entries(input).filter(([key, item]) => item !== undefined && key in Overrides.shape);
  if (given.length === 0) return {};
  const schema = Overrides.extend({ layout: value.oneOf(layouts), from: value.oneOf(tools) }).partial();
  const { data, error } = schema.safeParse(Object.fromEntries(given));
  throwIfAny(
    (error?.issues ?? []).map(({ path, message }) => ({
      code: "invalid_usage",
      message: `${nameOf(String(path[0]))} ${message}.`,
    })),
  );
  return data ?? {};
}
