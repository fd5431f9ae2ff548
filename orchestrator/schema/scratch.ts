import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { CommandType, Request, ResultOf } from "../../protocol/commands.ts";
import type { Dumped, Replayed } from "../../protocol/dump.ts";
import { cancelled, FlotillaError, failureOf, fault } from "../../protocol/errors.ts";
import type { Failure, History, Step } from "../../protocol/model.ts";
import { SCRATCH_PREFIX } from "../../protocol/tables.ts";
import { formatFileUrl, formatServerUrl, parseServerUrl } from "../../protocol/url.ts";
import { type Config, ifValid, type Source } from "../config/config.ts";
import { type EngineKind, engineFor, enginesOf } from "../config/engines.ts";
import { locate, type Target } from "../fleet/target.ts";
import { Catalog } from "../migrations/catalog.ts";
import { placeInFile } from "../migrations/excerpt.ts";
import { type Migration, refOf, toMigration } from "../migrations/migration.ts";
import { applyPlanner } from "../plan/apply.ts";
import { compare, emptyPlan, type Project } from "../plan/compare.ts";
import type { Planner } from "../plan/plan.ts";
import { askAbout, failureOn, isFailure } from "../rollout/batches.ts";
import type { RolloutContext } from "../rollout/context.ts";
import { converge } from "../rollout/converge.ts";
import { identify, isHistory, readHistory } from "../rollout/histories.ts";
import { isDue, preflight } from "../rollout/preflight.ts";
import type { Run } from "../run/run.ts";
import { FOR_REPLAYS } from "../supervisor/agents.ts";
import { OtherTools } from "../tools/other-tools.ts";
import type { Objects } from "./diff.ts";
import { schemaRead } from "./schema-read.ts";

/** Where scratch databases are made: on the server that `url` names, or else in files. */
export interface ScratchSite {
  readonly engine: EngineKind;
  readonly url?: string;
  /** To stand in for a particular target: its placeholders, and a schema of the database if it is one. */
  readonly like?: Target | Pick<Target, "placeholders" | "address">;
  /** The tenant's schema has this name, which the migrations spell out, in place of one that no real tenant has. */
  readonly schema?: string;
  /** The database whose name, in a migration, means the scratch database. */
  readonly standsFor?: Target["address"]["standsFor"];
  /** Ends the names of the target and of its schema, to tell two replays apart. */
  readonly suffix?: string;
}

export const SCRATCH_TENANT = "flotilla_tenant";
/** The names of scratch targets, databases and schemas, which no real one has. */
export const SCRATCH_NAME = new RegExp(`${SCRATCH_TENANT}|${SCRATCH_PREFIX}`, "i");

const MEMORY_FOLDER = "/dev/shm";
const DROP_TIMEOUT_MS = 60_000;

/** The site that the user has named, or else SQLite, unless the project's targets show that to be pointless. */
export function scratchSite(config: Config): ScratchSite {
  const engines = enginesOf(config);
  const engine = engineFor(config.scratch ?? "sqlite:", engines);
  // Where an option names the database, a new path would still lead to the user's own.
  if (engine.urls === "opaque" || engine.databaseOption) {
    throw fault("invalid_usage", `A scratch database cannot be made on ${engine.name}.`);
  }
  if (engine.urls === "server") return { engine, url: config.scratch };
  if (hasScratchSite(config)) return { engine };
  const message = `The targets are on ${enginesOfTargets(config)[0]}, and no server is named for a scratch database.`;
  throw fault("invalid_usage", message, {
    hint: "Name one with --scratch URL. A database is made there, and dropped again.",
  });
}

export function hasScratchSite(config: Config): boolean {
  const used = config.scratch ? [] : enginesOfTargets(config);
  return used.length === 0 || used.includes(engineFor("sqlite:", enginesOf(config)).name);
}

/** None, if that cannot be told without looking for the targets. */
export function enginesOfTargets(config: Config): string[] {
  const engineOf = ({ url = "", glob }: Source): string => engineFor(glob ? "sqlite:" : url, enginesOf(config)).name;
  return ifValid(() => config.sources().map(engineOf)) ?? [];
}

/** Lends out an empty database for these migrations, and removes it however `use` ends. */
export async function withScratch<T>(
  run: Run,
  { engine, url, like, schema: ownName, standsFor, suffix = "" }: ScratchSite,
  catalog: Catalog,
  use: (scratch: Scratch) => Promise<T>,
): Promise<T> {
  // What a module keeps from a replay, such as a row's id or a refused connection, must not reach a real target.
  const hasCode = catalog.all.some(({ up }) => up.options.module);
  const scratchAt = (address: string): Scratch => {
    const schema = like?.address.schema && (ownName ?? `${SCRATCH_TENANT}${suffix}`);
    const { identity, names, ...place } = locate({ url: address, schema, base: run.config.cwd }, engine, run.config);
    const { placeholders } = like ?? run.config.migrations;
    const target = {
      ...place,
      address: { ...place.address, scratch: true, standsFor },
      name: `scratch${suffix}`,
      engine: engine.name,
      agent: hasCode ? engine.name + FOR_REPLAYS : engine.name,
      labels: {},
      placeholders,
      source: "--scratch",
    };
    // It is no part of the fleet, so whoever follows the run hears nothing of it.
    return new Scratch({ ...run, detailed: false, emit: () => {} }, target, catalog);
  };
  if (url === undefined) {
    const folder = privateFolder();
    try {
      return await use(scratchAt(formatFileUrl({ scheme: engine.name, path: join(folder, "scratch.db"), params: {} })));
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  }

  const server = parseServerUrl(url);
  const { dbname, ...params } = server.params;
  const database = `${SCRATCH_PREFIX}${randomBytes(8).toString("hex")}`;
  const part = like && (await partOptions(run, engine, like));
  const scratch = scratchAt(formatServerUrl({ ...server, database, params: { ...params, ...part } }));
  const [outcome] = await Promise.allSettled([use(scratch)]);
  const leftover = await drop(run, scratch.target);
  if (outcome.status === "fulfilled" && !leftover) return outcome.value;
  if (outcome.status === "fulfilled") throw new FlotillaError(leftover as Failure);
  const failure = failureOf(outcome.reason);
  // A server that turned us away both times has no such database.
  throw leftover && leftover.code !== failure.code ? new FlotillaError(failure, leftover) : outcome.reason;
}

/** The URL options that confine a target to a part of its database, if it is no tenant's schema. Its server knows best. */
async function partOptions(
  run: Run,
  engine: EngineKind,
  like: NonNullable<ScratchSite["like"]>,
): Promise<Record<string, string> | undefined> {
  if (!engine.schemaIn || like.address.schema !== undefined) return undefined;
  const identity = "agent" in like ? (await identify(run, [like])).get(like) : undefined;
  return identity ? identity.options : partInUrl(engine, like.address.url);
}

/** The same as far as a URL tells. One that is not whole, for lack of a variable, tells nothing. */
export function partInUrl(engine: EngineKind, url: string): Record<string, string> | undefined {
  const params = Object.fromEntries(new URLSearchParams(url.split("?")[1] ?? ""));
  if (engine.schemaIn?.(params) === undefined) return undefined;
  return Object.fromEntries(Object.entries(params).filter(([key]) => engine.placeOptions?.includes(key)));
}

function privateFolder(): string {
  try {
    return mkdtempSync(join(MEMORY_FOLDER, "flotilla-scratch-"));
  } catch {
    return mkdtempSync(join(tmpdir(), "flotilla-scratch-"));
  }
}

/** It takes no signal, since an interrupted run has to tidy up too. */
async function drop(run: Run, target: Target): Promise<Failure | undefined> {
  const { agent, engine, address, database } = target;
  try {
    const settings = run.agents.settingsFor(engine);
    const request = { type: "Erase" as const, target: { url: address.url, scratch: true }, drop: true, settings };
    await run.agents.of(agent).ask(request, { timeoutMs: DROP_TIMEOUT_MS });
    return undefined;
  } catch (error) {
    const failure = failureOn(run, target, error);
    const message = `The scratch database ${database} could not be dropped: ${failure.message}`;
    return failure.code === "missing" ? undefined : { ...failure, message };
  }
}

/** A throwaway target, which comes to be with the first `up`. Methods throw `FlotillaError`. */
export class Scratch {
  readonly target: Target;
  readonly #run: Run;
  readonly #project: Project;
  readonly #schemas = schemaRead((objects) => objects, []);

  constructor(run: Run, target: Target, catalog: Catalog) {
    this.target = target;
    this.#run = run;
    this.#project = { catalog, otherTools: new OtherTools(catalog, run.config.adopt) };
  }

  /** Another tenant of the same database, if this is a tenant. */
  neighbour(): Scratch | undefined {
    const { address, name } = this.target;
    if (address.schema === undefined) return undefined;
    const target = { ...this.target, name: `${name}_next`, address: { ...address, schema: `${address.schema}_next` } };
    return new Scratch(this.#run, target, this.#project.catalog);
  }

  /** Runs SQL that is no migration, and leaves no record of it. */
  setUp(text: string): Promise<void> {
    const up = { text, file: "set-up", firstLine: 1, options: { shared: true, placeholders: false } };
    const script = toMigration({ id: "set-up", name: "", up });
    const migration = refOf(script);
    return new Scratch(this.#run, this.target, new Catalog([script])).#take(() => [
      { action: "up", migration, script: script.up.hash },
      { action: "forget", migration },
    ]);
  }

  /** Applies the first `through` versioned migrations, as `apply` would. By default all, and the repeatable ones. */
  up(through?: number): Promise<void> {
    const planner = applyPlanner(this.#project, {}, through);
    return this.follow((history, engine) => ({
      ...planner(history, engine),
      startsHistory: history.kind === "empty",
    }));
  }

  /** Runs the down script of a migration that has been applied. */
  down(migration: Migration): Promise<void> {
    const { id, down } = migration;
    if (!down) throw fault("invalid_usage", `Migration ${id} has no down script.`);
    const step: Step = { action: "down", migration: refOf(migration), script: down.hash };
    return this.#take(({ entries }) => (entries.some((entry) => entry.id === id) ? [step] : []));
  }

  async follow(planner: Planner): Promise<void> {
    const context: RolloutContext = { ...this.#project, run: this.#run, planner, mode: "commit", create: true };
    for (const targetRun of (await preflight(context, [this.target])).targetRuns) {
      const { error, problems } = isDue(targetRun)
        ? await converge(context, this.target, targetRun.history)
        : targetRun.report;
      if (this.#run.signal.aborted) throw cancelled();
      if (error) throw new FlotillaError(error);
      const [problem] = problems;
      if (problem) throw fault("invalid_migration", `A new database cannot be migrated. ${problem.message}`);
    }
  }

  /** Whether a migration was recorded without running. */
  async hasSkipped({ id }: Migration): Promise<boolean> {
    const reading = await readHistory(this.#run, this.target, {});
    if (!isHistory(reading)) throw new FlotillaError(reading);
    return reading.entries.some((entry) => entry.id === id && entry.state === "skipped");
  }

  async inspect(): Promise<Objects> {
    const request = this.#schemas.request([this.target.address], this.#run.agents.settingsFor(this.target.engine));
    const objects = this.#schemas.answer(await this.#ask(request), 0);
    if (!objects) throw fault("internal", "The agent left the schema out of its answer.");
    if (isFailure(objects)) throw this.#fault(new FlotillaError(objects));
    return objects;
  }

  /** All that is in the database, as SQL for reading and comparing. */
  async describe(rows: boolean): Promise<string> {
    return (await this.#ask({ type: "Dump", target: this.target.address, rows, describe: true })).sql;
  }

  /** A checkpoint of the scripts that have run here. */
  squash(replayed: Replayed): Promise<Dumped> {
    return this.#ask({ type: "Dump", target: this.target.address, rows: true, replayed });
  }

  #take(stepsFor: (history: History) => Step[]): Promise<void> {
    return this.follow((history) => ({ ...emptyPlan(compare(this.#project, history)), steps: stepsFor(history) }));
  }

  #ask<T extends CommandType>(request: Request<T>): Promise<ResultOf<T>> {
    return askAbout(this.#run, this.target, request).catch((error) => Promise.reject(this.#fault(error)));
  }

  #fault(error: unknown): FlotillaError {
    return new FlotillaError(placeInFile(failureOn(this.#run, this.target, error), this.#project.catalog));
  }
}
