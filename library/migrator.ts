import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod";
import { Cancellation } from "../agents/kit/cancellation.ts";
import type { Dialect } from "../agents/kit/dialect.ts";
import type { Driver, Task } from "../agents/kit/driver.ts";
import { review } from "../agents/kit/perform.ts";
import { runSteps } from "../agents/kit/runner.ts";
import { ScriptCache } from "../agents/kit/script-cache.ts";
import { placeInFile } from "../orchestrator/migrations/excerpt.ts";
import { knownMigrations } from "../orchestrator/migrations/known.ts";
import { adoptPlanner } from "../orchestrator/plan/adopt.ts";
import { applyPlanner } from "../orchestrator/plan/apply.ts";
import { baselinePlanner } from "../orchestrator/plan/baseline.ts";
import type { Project } from "../orchestrator/plan/compare.ts";
import { hasWork, memoized, type Plan, type Planner, type Problem } from "../orchestrator/plan/plan.ts";
import { resumeProblems, resumesOf } from "../orchestrator/plan/resumes.ts";
import { refusalOf, revertPlanner } from "../orchestrator/plan/revert.ts";
import { afterFailure, backoffMs, NO_ATTEMPTS } from "../orchestrator/rollout/recovery.ts";
import { newRunId, whoAmI } from "../orchestrator/run/identity.ts";
import { TOOL_NAMES, type ToolName } from "../orchestrator/tools/list.ts";
import { OtherTools } from "../orchestrator/tools/other-tools.ts";
import { Command, type CommandOf } from "../protocol/commands.ts";
import { FlotillaError, failureOf, fault, throwIfAny } from "../protocol/errors.ts";
import type { Progress } from "../protocol/events.ts";
import { type Failure, type History, Settings } from "../protocol/model.ts";
import { checkArguments } from "./arguments.ts";
import { type MigrationSet, type Migrations, readMigrations } from "./migration-list.ts";

export interface MigratorOptions<Connection> {
  readonly migrations: Migrations<Connection>;
  /** The history table. By default `flotilla_history`. */
  readonly table?: string;
  /** Files in the folder that are no migrations, as `ignore` under [migrations] lists them. */
  readonly ignore?: readonly string[];
  readonly placeholders?: Readonly<Record<string, string>>;
}

export interface MigrationStatus {
  /** The newest migration that the database has, and the newest that the application knows. */
  readonly version: string | null;
  readonly latest: string | null;
  readonly pending: readonly string[];
  /** Why `apply` would refuse. `ahead` means that the database is newer than the application. */
  readonly problems: readonly Problem[];
}

export interface MigrationResult {
  readonly version: string | null;
  readonly applied: readonly string[];
  readonly reverted: readonly string[];
  readonly warnings: readonly string[];
}

/** Migrates one database on a connection of the caller's. Any trouble rejects with a `FlotillaError`. */
export interface Migrator {
  /** Only reads. */
  status(): Promise<MigrationStatus>;
  /** Applies what is pending, or up to `through`. It never goes back. */
  apply(options?: {
    readonly through?: string;
    readonly atomic?: boolean;
    readonly signal?: AbortSignal;
  }): Promise<MigrationResult>;
  /** Goes back to a version, or to `none`. */
  revert(options: { readonly to: string; readonly signal?: AbortSignal }): Promise<MigrationResult>;
  baseline(options: { readonly through: string }): Promise<MigrationResult>;
  adopt(options?: { readonly from?: ToolName }): Promise<MigrationResult>;
}

/** An engine, on a connection that is the caller's. */
export interface Borrowed {
  readonly engine: string;
  readonly dialect: Dialect;
  readonly schema?: string;
  readonly options?: Record<string, unknown>;
  /** Lends a driver for one call, after which the connection is as it was. */
  lend<T>(use: (driver: Pick<Driver, "review" | "open">) => Promise<T>): Promise<T>;
}

export const MIGRATOR_OPTIONS = {
  migrations: z.union([z.string().min(1), z.instanceof(URL), z.array(z.unknown())]),
  table: z.string().min(1),
  ignore: z.array(z.string().min(1)),
  placeholders: z.record(z.string(), z.string()),
};
const RETRIES = 5;
const signal = z.instanceof(AbortSignal);
const turns = new WeakMap<object, Promise<unknown>>();

/** Two calls on one connection would share a transaction, so they take turns. */
export function inTurn<T>(connection: object, action: () => Promise<T>): Promise<T> {
  const turn = (turns.get(connection) ?? Promise.resolve()).then(action, action);
  turns.set(
    connection,
    turn.catch(() => {}),
  );
  return turn;
}

interface InProcessRun {
  readonly project: Project;
  readonly planner: Planner;
  readonly mode?: "atomic";
  readonly adopting?: boolean;
  readonly signal?: AbortSignal;
}

/** The one place where the planner meets a driver with no agent between them. */
export class InProcess implements Migrator {
  readonly project: Project;
  readonly #borrowed: Borrowed;
  readonly #set: MigrationSet;
  readonly #scriptCache: ScriptCache;
  readonly #settings: Settings;
  readonly #placeholders: Readonly<Record<string, string>>;

  constructor(borrowed: Borrowed, { migrations, table, ignore = [], placeholders = {} }: MigratorOptions<never>) {
    this.#borrowed = borrowed;
    this.#set = readMigrations(migrations, placeholders, ignore);
    this.#scriptCache = new ScriptCache(borrowed.dialect, this.#set.modules);
    this.#settings = Settings.parse({ table, options: borrowed.options });
    this.#placeholders = placeholders;
    this.project = { catalog: this.#set.catalog, otherTools: new OtherTools(this.#set.catalog) };
  }

  status(): Promise<MigrationStatus> {
    const { project } = this;
    return this.#borrowed.lend(async (driver) => {
      const history = await this.#read(driver, project, this.#task(new Cancellation()));
      const plan = memoized(applyPlanner(project))(history, this.#borrowed.engine);
      const { version, pending } = plan;
      const problems = await this.#problems(history, plan);
      const latest = project.catalog.versioned.at(-1) ?? project.catalog.checkpoints.at(-1);
      return { version, latest: latest?.id ?? null, pending, problems };
    });
  }

  async apply(options: Parameters<Migrator["apply"]>[0] = {}): Promise<MigrationResult> {
    checkArguments("apply", { through: z.string(), atomic: z.boolean(), signal }, options);
    const { project } = this;
    const through =
      options.through === undefined ? undefined : project.catalog.countThrough(options.through, "through");
    return this.#run({
      project,
      planner: applyPlanner(project, {}, through),
      mode: options.atomic ? "atomic" : undefined,
      signal: options.signal,
    });
  }

  async revert(options: Parameters<Migrator["revert"]>[0]): Promise<MigrationResult> {
    checkArguments("revert", { to: z.string(), signal }, options, ["to"]);
    const project = { ...this.project, otherTools: new OtherTools(this.project.catalog, { always: true }) };
    return this.#run({
      project,
      planner: revertPlanner(project, options.to, "to"),
      signal: options.signal,
    });
  }

  async baseline(options: Parameters<Migrator["baseline"]>[0]): Promise<MigrationResult> {
    checkArguments("baseline", { through: z.string() }, options, ["through"]);
    const { project } = this;
    return this.#run({
      project,
      planner: baselinePlanner(project, project.catalog.countThrough(options.through, "through")),
      mode: "atomic",
    });
  }

  async adopt(options: Parameters<Migrator["adopt"]>[0] = {}): Promise<MigrationResult> {
    checkArguments("adopt", { from: z.enum(TOOL_NAMES) }, options);
    const project = { ...this.project, otherTools: new OtherTools(this.project.catalog, options) };
    return this.#run({ project, planner: adoptPlanner(project, {}), mode: "atomic", adopting: true });
  }

  #run(operation: InProcessRun): Promise<MigrationResult> {
    const result = {
      applied: [] as string[],
      reverted: [] as string[],
      warnings: [...operation.project.catalog.warnings],
    };
    const cancellation = new Cancellation();
    const cancel = (): void => cancellation.cancel(false);
    const task = this.#task(cancellation, (progress) => {
      if (progress.kind === "notice" && progress.level === "warning") result.warnings.push(progress.message);
      for (const { migration, outcome } of progress.kind === "committed" ? progress.steps : []) {
        if (outcome === "applied" || outcome === "reverted") result[outcome].push(migration);
      }
    });
    if (operation.signal?.aborted) cancel();
    operation.signal?.addEventListener("abort", cancel);
    return this.#borrowed
      .lend((driver) => this.#converge(driver, operation, task))
      .then(({ goal, warnings }) => ({ ...result, version: goal, warnings: [...result.warnings, ...warnings] }))
      .finally(() => operation.signal?.removeEventListener("abort", cancel));
  }

  /** Plans and applies, and does both again if another runner or other traffic got in the way. */
  async #converge(driver: Pick<Driver, "review" | "open">, operation: InProcessRun, task: Task): Promise<Plan> {
    const { project, mode, adopting } = operation;
    const { engine, schema, dialect } = this.#borrowed;
    const planner = memoized(operation.planner);
    const run = { id: newRunId(), user: whoAmI() };
    let retried: Failure | undefined;
    for (let attempts = NO_ATTEMPTS; ; ) {
      const history = await this.#read(driver, project, task);
      const plan = planner(history, engine);
      if (plan.irreversible) throw refusalOf(plan.irreversible, project);
      const problems = await this.#problems(history, plan);
      // A failure that was worth a retry may have left the migration unfinished, and is then what the caller must know.
      const causes =
        retried && problems.some(({ code }) => code === "interrupted") ? [placeInFile(retried, project.catalog)] : [];
      throwIfAny([...causes, ...problems.map(({ remedy, previous, ...failure }) => failure)]);
      if (!hasWork(plan)) return plan;
      await this.#load(plan);
      const foreign =
        adopting && history.foreign
          ? { tables: project.otherTools.tables, digest: history.foreign.digest, locks: [] }
          : undefined;
      const request = {
        target: { url: "", schema },
        digest: history.digest,
        steps: plan.steps,
        placeholders: this.#placeholders,
        mode,
        foreign,
        run,
      };
      const command = Command.parse({ type: "Apply", id: 0, stepwise: true, ...request }) as CommandOf<"Apply">;
      try {
        await runSteps(
          command,
          { driver, dialect, programs: this.#scriptCache.programs, modules: this.#set.modules },
          task,
        );
        return plan;
      } catch (error) {
        const failure = failureOf(error);
        // The caller's connection is not ours to open again.
        const maxRetries = failure.code === "connection_lost" ? 0 : RETRIES;
        const decision = afterFailure(failure, attempts, { maxRetries, maxReplans: Infinity, sharingCommit: [] });
        if (decision.action === "give-up") throw new FlotillaError(placeInFile(failure, project.catalog));
        attempts = decision.attempts;
        if (decision.action !== "retry") continue;
        retried = failure;
        await sleep(backoffMs(attempts.retries));
      }
    }
  }

  /** The plan's own, or why a script that stopped part-way cannot carry on. */
  async #problems(history: History, plan: Plan): Promise<readonly Problem[]> {
    const { catalog } = this.project;
    const resumes = resumesOf(history, plan);
    if (resumes.length === 0) return plan.problems;
    const scripts = resumes.flatMap(({ script }) => catalog.script(script) ?? []);
    const { obstacles = [] } = await this.#scriptCache.load(scripts, resumes);
    return resumeProblems(resumes, obstacles, catalog);
  }

  async #load({ steps }: Plan): Promise<void> {
    const { catalog } = this.project;
    const scripts = steps.flatMap((step) => ("script" in step && catalog.script(step.script)) || []);
    throwIfAny((await this.#scriptCache.load(scripts)).refused.map((failure) => placeInFile(failure, catalog)));
  }

  async #read(driver: Pick<Driver, "review">, { catalog, otherTools }: Project, task: Task): Promise<History> {
    const request = {
      targets: [{ url: "", schema: this.#borrowed.schema }],
      audit: false,
      foreign: [...otherTools.tables],
      migrations: knownMigrations(catalog),
    };
    const { histories, targets } = await review(request, driver, task);
    if (targets[0] && "error" in targets[0]) throw new FlotillaError(targets[0].error);
    if (!histories[0]) throw fault("internal", "The history was not read.");
    return histories[0];
  }

  #task({ cancelled, onCancel }: Cancellation, report: (progress: Progress) => void = () => {}): Task {
    return { settings: this.#settings, report, cancelled, onCancel };
  }
}
