import { groupBy } from "../../protocol/collections.ts";
import { FlotillaError, fault, throwIfAny } from "../../protocol/errors.ts";
import { MAX_TARGETS } from "../../protocol/limits.ts";
import type { Failure } from "../../protocol/model.ts";
import { findSecrets } from "../../protocol/secrets.ts";
import type { Config, Source } from "../config/config.ts";
import { type EngineKind, engineFor, enginesOf } from "../config/engines.ts";
import { didYouMean } from "../config/nearest.ts";
import { listedTwice, overriddenSchemas, sparingEachOther } from "./neighbours.ts";
import { select } from "./selection.ts";
import { type Discovery, rowsOf, type SourceRow } from "./sources.ts";
import { type Labels, type Located, locate, type Target } from "./target.ts";
import { fill, fillUrl } from "./template.ts";

export interface Fleet {
  readonly all: readonly Target[];
  /** Those that the run is to work on. */
  readonly targets: readonly Target[];
  readonly warnings: readonly string[];
}

interface Candidate extends Omit<Target, "name">, Located {
  readonly name: string | undefined;
}

const NONE: Labels = {};
const SECRET_COLUMN = /(password|passwd|pwd|secret|token)$/;

/** Finds every source's targets, refuses one that is listed twice, and keeps those that are selected. */
export async function findFleet(config: Config, discovery: Discovery): Promise<Fleet> {
  const engines = enginesOf(config);
  const candidates: Candidate[] = [];
  const failures: Failure[] = [];
  const warnings: string[] = [];
  const empty: string[] = [];

  for (const source of config.sources()) {
    if (source.origin === "DATABASE_URL") warnings.push("No target was given, so DATABASE_URL is used.");
    if (source.agent && !config.agents[source.agent]?.command) {
      const message = `${source.origin} names the agent ${source.agent}, and no [agents.${source.agent}] gives its command.`;
      throw fault("invalid_config", message);
    }
    const rows = await rowsOf(source, config, discovery);
    if (rows.length === 0)
      empty.push(`${source.origin} (${source.glob ?? source.schemas ?? source.databases ?? source.file ?? "query"})`);
    if (candidates.length + rows.length > MAX_TARGETS) {
      throw fault("limit_exceeded", `There are more than ${MAX_TARGETS} targets, which is the limit for one run.`, {
        hint: "Split the list.",
      });
    }
    for (const row of rows) {
      try {
        candidates.push(toCandidate(row, source, engines, config));
      } catch (error) {
        if (!(error instanceof FlotillaError)) throw error;
        failures.push({ ...error.failure, ...placeOf(row.origin, error.message) });
      }
    }
  }
  throwIfAny(failures);
  if (candidates.length === 0) throw fault("invalid_target", `No target was found in ${empty.join(" or ")}.`);
  warnings.push(...empty.map((source) => `No target was found in ${source}.`));
  warnings.push(...overriddenSchemas(config, candidates));
  const all = sparingEachOther(named(candidates));
  const targets = select(all, config.selection);
  // In a small fleet a shard may well be empty, and its job has then not failed.
  if (targets.length === 0) warnings.push("No target falls into this shard.");
  return { all, targets, warnings };
}

function toCandidate(
  { values, origin }: SourceRow,
  source: Source,
  engines: readonly EngineKind[],
  config: Config,
): Candidate {
  const { name, url, schema, password, database, ...columns }: Record<string, string> = values;
  const fromRows = Boolean(source.file ?? source.query);
  const known = source.name ? { ...values, name: name ?? schema ?? database ?? "" } : values;
  const filled = (template: string | undefined): string | undefined =>
    template && (Object.keys(values).length > 0 ? fill(template, known) : template);

  const address = fromRows && source.url ? fillUrl(source.url, values) : (url ?? source.url);
  if (!address) throw fault("invalid_target", "The row has no url.");
  // With one URL for all rows, only the schema tells them apart. An empty cell must not come to mean `public`.
  const sharesUrl = fromRows && address === source.url;
  if (sharesUrl && !schema && !source.schema)
    throw fault("invalid_target", "The row has no schema, and the url has no {column} to fill.");
  const engine = engineFor(address, engines);
  const site = {
    url: address,
    schema: filled(source.schema) ?? schema,
    password: password ?? source.password,
    base: source.base,
    via: source.agent,
  };
  if (fromRows && database) columns.database = database;
  const labels = Object.keys(columns).length > 0 ? { ...source.labels, ...columns } : (source.labels ?? NONE);
  return {
    ...locate(site, engine, config),
    name: filled(source.name) ?? name,
    engine: engine.name,
    agent: source.agent ?? engine.name,
    labels: fromRows ? withoutSecrets(labels, source.url ?? "") : labels,
    placeholders: placeholdersOf(config.migrations.placeholders, labels, source.placeholders ?? NONE, filled),
    source: origin,
  };
}

/** Labels are printed. A column is none if its name, its value or its place in the URL template shows a secret. */
function withoutSecrets(labels: Labels, template: string): Labels {
  const inTemplate = findSecrets(template).join().toLowerCase();
  const isSecret = ([key, value]: [string, string]): boolean =>
    SECRET_COLUMN.test(key) || inTemplate.includes(`{${key}}`) || findSecrets(value).length > 0;
  return Object.fromEntries(Object.entries(labels).filter((label) => !isSecret(label)));
}

/** A declared placeholder takes its value from the source, or else from a label of its name, or else its default. */
function placeholdersOf(
  declared: Labels,
  labels: Labels,
  own: Labels,
  filled: (template: string) => string | undefined,
): Labels {
  const undeclared = Object.keys(own).find((name) => !Object.hasOwn(declared, name));
  if (undeclared) {
    const hint =
      didYouMean(undeclared, Object.keys(declared)) ?? "Give it a default in `placeholders` under [migrations].";
    throw fault("invalid_config", `The placeholder ${undeclared} is not declared.`, { hint });
  }
  const overrides = Object.keys(declared).flatMap((name) => {
    const value = own[name] === undefined ? (labels[name] ?? labels[name.toLowerCase()]) : filled(own[name]);
    return value === undefined ? [] : [[name, value]];
  });
  return overrides.length > 0 ? { ...declared, ...Object.fromEntries(overrides) } : declared;
}

function placeOf(origin: string, message: string): Pick<Failure, "file" | "line" | "message"> {
  const [, file, line] = /^(.+):(\d+)$/.exec(origin) ?? [];
  return file ? { file, line: Number(line), message } : { message: `${origin}: ${message}` };
}

function named(candidates: readonly Candidate[]): Target[] {
  const uses = groupBy(candidates, ({ name, names }) => name ?? names[0]);
  const byPlace = new Map<string, Target>();
  const byName = new Map<string, Target>();
  const failures: Failure[] = [];

  for (const { identity, names, name: given, ...rest } of candidates) {
    const target = { ...rest, name: given ?? (uses.get(names[0])?.length === 1 ? names[0] : names[1]) };
    const [samePlace, sameName] = [byPlace.get(identity), byName.get(target.name)];
    if (samePlace) {
      failures.push(listedTwice(samePlace, target));
    } else if (sameName) {
      const message = `Two targets are named ${target.name}: in ${sameName.source} and in ${target.source}.`;
      failures.push({ code: "invalid_target", message });
    }
    byPlace.set(identity, target);
    byName.set(target.name, target);
  }
  throwIfAny(failures);
  return [...byName.values()];
}
