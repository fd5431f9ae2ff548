import { resolve as resolvePath } from "node:path";
import * as z from "zod";
import { loadConfig } from "../orchestrator/config/config.ts";
import { OVERRIDE_KEYS, type OverrideInput } from "../orchestrator/config/overrides.ts";
import { type AdoptOptions, adopt } from "../orchestrator/operations/adopt.ts";
import { type ApplyOptions, apply } from "../orchestrator/operations/apply.ts";
import { type BaselineOptions, baseline } from "../orchestrator/operations/baseline.ts";
import { type CleanOptions, type CleanReport, clean } from "../orchestrator/operations/clean.ts";
import { type DriftOptions, type DriftReport, drift } from "../orchestrator/operations/drift.ts";
import { type EmbedOptions, embed } from "../orchestrator/operations/embed.ts";
import type { GeneratedReport } from "../orchestrator/operations/generated-file.ts";
import { type HealthReport, health } from "../orchestrator/operations/health.ts";
import { type HistoryReport, history } from "../orchestrator/operations/history.ts";
import { type LintOptions, type LintReport, lint } from "../orchestrator/operations/lint.ts";
import { type ResolveOptions, resolve } from "../orchestrator/operations/resolve.ts";
import { type RevertOptions, revert } from "../orchestrator/operations/revert.ts";
import { type ReviewOptions, review } from "../orchestrator/operations/review.ts";
import { init, newMigration, type ScaffoldReport } from "../orchestrator/operations/scaffold.ts";
import { type SchemaOptions, schema } from "../orchestrator/operations/schema.ts";
import { type SeedOptions, seed } from "../orchestrator/operations/seed.ts";
import { type SquashOptions, type SquashReport, squash } from "../orchestrator/operations/squash.ts";
import { type TargetListing, targets } from "../orchestrator/operations/targets.ts";
import { type ValidateReport, validate } from "../orchestrator/operations/validate.ts";
import type { Report } from "../orchestrator/run/report.ts";
import type { Run, RunEvent } from "../orchestrator/run/run.ts";
import { Workspace } from "../orchestrator/run/workspace.ts";
import type { Logger } from "../orchestrator/supervisor/logger.ts";
import { type LayoutName, NAMES, type ToolName } from "../orchestrator/tools/list.ts";
import { FlotillaError, failureOf, fault } from "../protocol/errors.ts";
import { callable, checkArguments } from "./arguments.ts";

/** The command line's shared flags, in camel case: `dir`, `database`, `only`, `maxFailures` and so on. */
export type Settings = Omit<OverrideInput, "config" | "layout" | "from"> & { layout?: LayoutName; from?: ToolName };

export interface FlotillaOptions extends Settings {
  /** What paths are relative to. By default the process's working folder. */
  readonly cwd?: string;
  /** By default `flotilla.toml`, if there is one. */
  readonly config?: string;
  /** By default `process.env`. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  /** A pino logger. With none, nothing is logged. */
  readonly logger?: Logger;
  /** Hears the events of every call. */
  readonly onEvent?: (event: RunEvent) => void;
}

/** What every call takes. Its settings beat the instance's. */
export interface CallOptions extends Settings {
  /** Stops the call as a first Ctrl-C would. It then resolves with a report that says so. */
  readonly signal?: AbortSignal;
  readonly onEvent?: (event: RunEvent) => void;
}

const [text, flag] = [z.string().min(1), z.boolean()];
// Their values are checked where the config is read.
const SETTINGS = Object.fromEntries(OVERRIDE_KEYS.filter((key) => key !== "config").map((key) => [key, z.unknown()]));
const CALL = { ...SETTINGS, signal: z.instanceof(AbortSignal), onEvent: callable };
const WAIVERS = { ignoreChecksum: flag, ignoreMissing: flag };
const TARGET_KEYS = ["database", "glob", "targets"] as const;

/**
 * Every operation of the command line, with the same results. A target's trouble is in the report, whose `ok` is then
 * false. Bad input rejects with a `FlotillaError`, and nothing is touched. Agents stay warm between calls, stop when idle,
 * and never keep the process alive.
 */
export class Flotilla {
  readonly #options: FlotillaOptions;
  readonly #cwd: string;
  readonly #calls = new Set<Promise<unknown>>();
  #workspace: Workspace | undefined;
  #closed = false;

  constructor(options: FlotillaOptions = {}) {
    const logger = z.custom<Logger>(
      (value) => typeof (value as Logger | null)?.debug === "function",
      "must be a logger",
    );
    checkArguments(
      "options",
      { ...SETTINGS, cwd: text, config: text, env: z.custom(), logger, onEvent: callable },
      options,
    );
    this.#options = options;
    this.#cwd = resolvePath(options.cwd ?? ".");
  }

  review(options: ReviewOptions & CallOptions = {}): Promise<Report> {
    return this.#call("review", review, options, { ...WAIVERS, ignoreOrder: flag });
  }

  apply(options: Omit<ApplyOptions, "confirm"> & CallOptions = {}): Promise<Report> {
    const modes = { create: flag, dryRun: flag, rehearse: flag, atomic: flag, checkDrift: flag };
    return this.#call("apply", apply, options, {
      ...WAIVERS,
      ...modes,
      ignoreOrder: flag,
      through: text,
      backup: text,
    });
  }

  /** It destroys data, so it needs `yes: true`. */
  revert(options: RevertOptions & CallOptions): Promise<Report> {
    return this.#call("revert", revert, options, { ...WAIVERS, to: text, dryRun: flag, yes: flag, backup: text }, [
      "to",
    ]);
  }

  history(options: CallOptions = {}): Promise<Report<HistoryReport>> {
    return this.#call("history", history, options);
  }

  health(options: CallOptions = {}): Promise<Report<HealthReport>> {
    return this.#call("health", health, options);
  }

  targets(options: CallOptions = {}): Promise<Report<TargetListing>> {
    return this.#call("targets", targets, options);
  }

  adopt(options: AdoptOptions & CallOptions = {}): Promise<Report> {
    return this.#call("adopt", adopt, options, { ...WAIVERS, dryRun: flag });
  }

  baseline(options: BaselineOptions & CallOptions): Promise<Report> {
    return this.#call("baseline", baseline, options, { through: text }, ["through"]);
  }

  resolve(options: ResolveOptions & CallOptions): Promise<Report> {
    return this.#call("resolve", resolve, options, { migration: text, as: text, yes: flag, seeds: text }, [
      "migration",
      "as",
    ]);
  }

  seed(options: SeedOptions & CallOptions = {}): Promise<Report> {
    return this.#call("seed", seed, options, { seeds: text });
  }

  embed(options: EmbedOptions & CallOptions = {}): Promise<GeneratedReport> {
    return this.#call("embed", async ({ config }) => embed(config, options), options, { out: text, check: flag });
  }

  drift(options: DriftOptions & CallOptions = {}): Promise<DriftReport> {
    return this.#call("drift", drift, options, { ignore: z.array(text) });
  }

  schema(options: SchemaOptions & CallOptions = {}): Promise<GeneratedReport> {
    return this.#call("schema", schema, options, { out: text, check: flag });
  }

  validate(options: CallOptions = {}): Promise<ValidateReport> {
    return this.#call("validate", validate, options);
  }

  squash(options: SquashOptions & CallOptions): Promise<SquashReport> {
    return this.#call("squash", squash, options, { through: text, freezeRows: flag }, ["through"]);
  }

  /** It needs `allow_clean` in the config file, and `yes: true`. */
  clean(options: CleanOptions & CallOptions = {}): Promise<Report<CleanReport>> {
    return this.#call("clean", clean, options, { yes: flag });
  }

  /** What it finds is in `findings`, and leaves `ok` true. */
  lint(options: LintOptions & CallOptions = {}): Promise<LintReport> {
    return this.#call("lint", lint, options, { engine: text, since: text });
  }

  init(options: CallOptions = {}): Promise<ScaffoldReport> {
    return this.#call("init", async ({ config }) => init(config), options);
  }

  new(options: { readonly name: string } & CallOptions): Promise<ScaffoldReport> {
    return this.#call("new", async ({ config }) => newMigration(config, options.name), options, { name: text }, [
      "name",
    ]);
  }

  /** Waits for the calls under way, and stops the agents. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled(this.#calls);
    await this.#workspace?.close();
  }

  #call<Options extends CallOptions, Result>(
    name: string,
    operation: (run: Run, options: Options) => Promise<Result>,
    options: Options,
    shape: z.ZodRawShape = {},
    required: readonly string[] = [],
  ): Promise<Result> {
    const perform = async (): Promise<Result> => {
      if (this.#closed) throw fault("invalid_usage", "This instance has been closed.");
      checkArguments(name, { ...CALL, ...shape }, options, required);
      const config = await loadConfig(this.#settingsFor(options), this.#cwd, this.#options.env ?? process.env, NAMES);
      this.#workspace ??= new Workspace(config, this.#options.logger);
      const listeners = [this.#options.onEvent, options.onEvent].filter((listener) => listener !== undefined);
      const onEvent = (event: RunEvent): void => {
        for (const listener of listeners) this.#tell(listener, event);
      };
      return this.#workspace.run((run) => operation(run, options), {
        config,
        signal: options.signal,
        onEvent,
        detailed: listeners.length > 0,
      });
    };
    const call = perform().catch((error) => {
      throw error instanceof FlotillaError ? error : new FlotillaError(failureOf(error));
    });
    const forget = (): boolean => this.#calls.delete(call);
    this.#calls.add(call);
    call.then(forget, forget);
    return call;
  }

  /** A call that names targets means those, and not the instance's as well. */
  #settingsFor(options: CallOptions): OverrideInput {
    const named = TARGET_KEYS.filter((key) => key in options);
    const unset = [...named, ...(["only"] as const).filter((key) => key in options)].find(
      (key) => options[key] === undefined || options[key]?.length === 0,
    );
    // Falling back to the whole fleet is the wrong answer to a tenant's URL that turned out to be undefined.
    if (unset) throw fault("invalid_usage", `${unset} is given, but empty.`);
    const replaced =
      named.length > 0
        ? {
            database: undefined,
            glob: undefined,
            targets: undefined,
            only: undefined,
            except: undefined,
            label: undefined,
            shard: undefined,
          }
        : {};
    const given = Object.entries(options).filter(([, value]) => value !== undefined);
    return { ...this.#options, ...replaced, ...Object.fromEntries(given) };
  }

  /** A listener's mistake must not stop a rollout halfway. */
  #tell(listener: (event: RunEvent) => unknown, event: RunEvent): void {
    void (async () => listener(event))().catch((error) =>
      this.#options.logger?.warn({ err: error }, "an event listener threw"),
    );
  }
}
