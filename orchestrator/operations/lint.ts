import { fault, throwIfAny } from "../../protocol/errors.ts";
import { type Advice, type Finding, RULE_NAMES } from "../../protocol/lint.ts";
import type { Failure } from "../../protocol/model.ts";
import { redact } from "../../protocol/secrets.ts";
import type { Config } from "../config/config.ts";
import { enginesOf } from "../config/engines.ts";
import { didYouMean } from "../config/nearest.ts";
import { optional } from "../config/options.ts";
import { PROJECT_SETTINGS } from "../config/overrides.ts";
import type { Catalog } from "../migrations/catalog.ts";
import { allowancesIn } from "../migrations/directives.ts";
import { placeInFile, secretsIn } from "../migrations/excerpt.ts";
import { type Migration, runsOn } from "../migrations/migration.ts";
import { emptyReport, type Report } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import { hasFiles } from "../schema/replay.ts";
import { enginesOfTargets } from "../schema/scratch.ts";
import { readCatalog } from "../tools/detect.ts";
import { text } from "./common-options.ts";
import { type OptionsOf, operation } from "./operation.ts";

const OPTIONS = {
  engine: optional(text, { value: "name", about: "postgres or sqlite (default: the targets' engines)" }),
  since: optional(text, { value: "id", about: "only migrations after this one, or none for all" }),
};
export type LintOptions = OptionsOf<typeof OPTIONS>;

export interface LintFinding extends Advice, Pick<Failure, "excerpt"> {
  readonly rule: string;
  readonly engine: string;
  readonly migration: string;
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

export interface LintReport extends Report<never> {
  readonly engines: readonly string[];
  /** How many migrations were checked, and how many findings a directive or the config allows. */
  readonly checked: number;
  readonly allowed: number;
  readonly findings: readonly LintFinding[];
}

export const lint = operation({
  name: "lint",
  summary: "find dangerous statements in the migrations; needs no database",
  details: "It exits with status 3 if it finds any. `-- flotilla: allow RULE` above a statement accepts one.",
  examples: ["flotilla lint --engine postgres --since 041", "flotilla lint --format github"],
  options: OPTIONS,
  settings: PROJECT_SETTINGS,
  permission: "none",
  perform,
});

async function perform(run: Run, options: LintOptions): Promise<LintReport> {
  const { config } = run;
  const catalog = readCatalog(config);
  const engines = enginesFor(config, options.engine);
  const since = options.since ?? config.lint.since ?? "none";
  const settled = catalog.countThrough(since, options.since === undefined ? "lint.since" : "--since");
  const due = catalog.all.slice(settled).filter((each) => engines.some((engine) => runsOn(each, engine)));
  const checked = new Set(due.filter(({ up }) => !up.options.module));
  const rules = new Set<string>(RULE_NAMES);
  const findings: LintFinding[] = [];
  let allowed = 0;
  for (const engine of engines) {
    const { found, ownRules } = await ask(run, engine, catalog, checked);
    for (const rule of ownRules) rules.add(rule);
    for (const [finding, migration] of found) {
      if (config.lint.allow.includes(finding.rule) || isAllowed(finding, migration)) allowed += 1;
      else findings.push(placed(finding, migration, engine, catalog));
    }
  }
  throwIfAny(unknownRules(config, [...checked], rules));
  const passedOver = due
    .filter((each) => !checked.has(each))
    .map(({ up }) => `${up.file} is code, and is not checked.`);
  const warnings = [...catalog.warnings, ...passedOver];
  return { ...emptyReport("lint"), warnings, engines, checked: checked.size, allowed, findings };
}

function enginesFor(config: Config, typed: string | undefined): string[] {
  const kinds = enginesOf(config);
  const names = kinds.map(({ name }) => name);
  const named = kinds.filter(({ schemes }) => schemes.includes(typed?.toLowerCase() ?? "")).map(({ name }) => name);
  const engines = typed === undefined ? [...new Set(enginesOfTargets(config))] : named;
  if (engines.length > 0) return engines;
  const message = typed === undefined ? "The engine cannot be told from the targets." : `"${typed}" is not an engine.`;
  const hint = (typed && didYouMean(typed, names)) || "Name it, as in --engine postgres or --engine sqlite.";
  throw fault("invalid_usage", message, { hint });
}

/** Every script is sent, because a rule must know what the earlier ones made. */
async function ask(
  { agents, config, signal }: Run,
  engine: string,
  catalog: Catalog,
  checked: ReadonlySet<Migration>,
): Promise<{ found: [Finding, Migration][]; ownRules: readonly string[] }> {
  const agent = agents.of(engine);
  if (!(await agent.can("lint"))) throw fault("invalid_usage", `The ${engine} agent cannot lint.`);
  const base = catalog.checkpoints.findLast((each) => runsOn(each, engine) && !hasFiles(catalog, each));
  const migrations = [...(base ? [base] : []), ...catalog.all].filter(
    (each) => runsOn(each, engine) && !each.up.options.module,
  );
  const scripts = [...new Map(migrations.map(({ up }) => [up.hash, up])).values()];
  throwIfAny((await agent.load(scripts, signal)).refused.map((failure) => placeInFile(failure, catalog)));
  const { findings, rules } = await agent.ask(
    {
      type: "Lint",
      scripts: migrations.map(({ up }) => up.hash),
      from: migrations.findLastIndex((each) => !checked.has(each)) + 1,
      placeholders: config.migrations.placeholders,
    },
    { scripts, signal },
  );
  findings.sort((a, b) => a.script - b.script || a.line - b.line || a.column - b.column);
  return { found: findings.map((each) => [each, migrations[each.script] as Migration]), ownRules: rules };
}

function isAllowed({ rule, reach: [first, last] }: Finding, { up }: Migration): boolean {
  return allowancesIn(up).some(
    (each) => each.rule === rule && (each.wholeFile || (first <= each.line && each.line <= last)),
  );
}

function placed(finding: Finding, { id, up }: Migration, engine: string, catalog: Catalog): LintFinding {
  const { rule, line, column, harm, rewrite, sql } = finding;
  const place = { migration: id, script: up.hash, line, column };
  const { message, excerpt } = placeInFile({ code: "invalid_migration", message: harm, ...place }, catalog);
  const advice = { harm: message, rewrite, sql: sql && redact(sql, secretsIn(up)) };
  return { rule, engine, migration: id, file: up.file, line: up.firstLine - 1 + line, column, excerpt, ...advice };
}

function unknownRules(config: Config, migrations: readonly Migration[], rules: ReadonlySet<string>): Failure[] {
  const uses = [
    ...config.lint.allow.map((rule) => ({ rule, code: "invalid_config" as const })),
    ...migrations.flatMap(({ up }) =>
      allowancesIn(up).map(({ rule, line }) => ({
        rule,
        code: "invalid_migration" as const,
        file: up.file,
        line: up.firstLine - 1 + line,
      })),
    ),
  ];
  return uses
    .filter(({ rule }) => !rules.has(rule))
    .map(({ rule, ...place }) => ({
      ...place,
      message: `"${rule}"${place.code === "invalid_config" ? " in lint.allow" : ""} is not a rule.`,
      hint: didYouMean(rule, rules) ?? `The rules are ${[...rules].join(", ")}.`,
    }));
}
