import { resolve as resolvePath } from "node:path";
import * as z from "zod";
import { loadConfig } from "../orchestrator/config/config.ts";
import { isRequired } from "../orchestrator/config/options.ts";
import { OVERRIDE_KEYS, type OverrideInput } from "../orchestrator/config/overrides.ts";
import { type AdoptOptions, adopt } from "../orchestrator/operations/adopt.ts";
import { type ApplyOptions, apply } from "../orchestrator/operations/apply.ts";
import { type BaselineOptions, baseline } from "../orchestrator/operations/baseline.ts";
import { type CleanOptions, type CleanReport, clean } from "../orchestrator/operations/clean.ts";
import { text } from "../orchestrator/operations/common-options.ts";
import { type DriftOptions, type DriftReport, drift } from "../orchestrator/operations/drift.ts";
import { type EmbedOptions, embed } from "../orchestrator/operations/embed.ts";
import type { GeneratedReport } from "../orchestrator/operations/generated-file.ts";
import { type HealthReport, health } from "../orchestrator/operations/health.ts";
import { type HistoryReport, history } from "../orchestrator/operations/history.ts";
import { type LintOptions, type LintReport, lint } from "../orchestrator/operations/lint.ts";
import { type Operation, runOperation } from "../orchestrator/operations/operation.ts";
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
import type { RunEvent } from "../orchestrator/run/run.ts";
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

// Their values are checked where the config is read.
const SETTINGS = Object.fromEntries(OVERRIDE_KEYS.filter((key) => key !== "config").map((key) => [key, z.unknown()]));
const CALL = { ...SETTINGS, signal: z.instanceof(AbortSignal), onEvent: callable };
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

  /** Says where each target stands. It only reads. */
  review(options: ReviewOptions & CallOptions = {}): Promise<Report> {
    return this.#call(review, options);
  }

  /** Applies what is pending, wave by wave. Calling it again carries on. */
  apply(options: Omit<ApplyOptions, "confirm"> & CallOptions = {}): Promise<Report> {
    return this.#call(apply, options, ["confirm"]);
  }

  /** Takes targets back to a version. It destroys data, so it needs `yes: true`. */
  revert(options: RevertOptions & CallOptions): Promise<Report> {
    return this.#call(revert, options);
  }

  /** Lists what each target has had. It only reads. */
  history(options: CallOptions = {}): Promise<Report<HistoryReport>> {
    return this.#call(history, options);
  }

  /** Says whether each target answers and is writable. */
  health(options: CallOptions = {}): Promise<Report<HealthReport>> {
    return this.#call(health, options);
  }

  /** Lists the selected targets, with their waves. */
  targets(options: CallOptions = {}): Promise<Report<TargetListing>> {
    return this.#call(targets, options);
  }

  /** Records what another tool's history says has run. */
  adopt(options: AdoptOptions & CallOptions = {}): Promise<Report> {
    return this.#call(adopt, options);
  }

  /** Starts a history on targets that have tables and none. */
  baseline(options: BaselineOptions & CallOptions): Promise<Report> {
    return this.#call(baseline, options);
  }

  /** Settles a migration that blocks targets. */
  resolve(options: ResolveOptions & CallOptions): Promise<Report> {
    return this.#call(resolve, options);
  }

  /** Runs the seeds on targets that are up to date. */
  seed(options: SeedOptions & CallOptions = {}): Promise<Report> {
    return this.#call(seed, options);
  }

  /** Writes the migrations as one module. */
  embed(options: EmbedOptions & CallOptions = {}): Promise<GeneratedReport> {
    return this.#call(embed, options);
  }

  /** Finds targets whose schema is not what their migrations make. */
  drift(options: DriftOptions & CallOptions = {}): Promise<DriftReport> {
    return this.#call(drift, options);
  }

  /** Writes the schema that the migrations make. */
  schema(options: SchemaOptions & CallOptions = {}): Promise<GeneratedReport> {
    return this.#call(schema, options);
  }

  /** Tries every migration and down script on a scratch database. */
  validate(options: CallOptions = {}): Promise<ValidateReport> {
    return this.#call(validate, options);
  }

  /** Writes a checkpoint for new targets to start from. */
  squash(options: SquashOptions & CallOptions): Promise<SquashReport> {
    return this.#call(squash, options);
  }

  /** Deletes everything in the targets. It needs `allow_clean` in the config file, and `yes: true`. */
  clean(options: CleanOptions & CallOptions = {}): Promise<Report<CleanReport>> {
    return this.#call(clean, options);
  }

  /** Looks for dangerous statements. What it finds is in `findings`, and leaves `ok` true. */
  lint(options: LintOptions & CallOptions = {}): Promise<LintReport> {
    return this.#call(lint, options);
  }

  /** Starts a project, or picks up another tool's. */
  init(options: CallOptions = {}): Promise<ScaffoldReport> {
    return this.#call(init, options);
  }

  /** Writes the next migration file. */
  new(options: { readonly name: string } & CallOptions): Promise<ScaffoldReport> {
    return this.#call(newMigration, options);
  }

  /** Waits for the calls under way, and stops the agents. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled(this.#calls);
    await this.#workspace?.close();
  }

  /** `withheld` are the operation's options that need a terminal. */
  #call<Options extends object, Result extends Report<unknown>>(
    operation: Operation<Options, Result>,
    options: NoInfer<Options> & CallOptions,
    withheld: readonly string[] = [],
  ): Promise<Result> {
    const perform = async (): Promise<Result> => {
      if (this.#closed) throw fault("invalid_usage", "This instance has been closed.");
      const declared = Object.entries(operation.options ?? {}).filter(([key]) => !withheld.includes(key));
      const required = declared.filter(([, option]) => isRequired(option)).map(([key]) => key);
      checkArguments(operation.name, { ...CALL, ...Object.fromEntries(declared) }, options, required);
      const config = await loadConfig(this.#settingsFor(options), this.#cwd, this.#options.env ?? process.env, NAMES);
      this.#workspace ??= new Workspace(config, this.#options.logger);
      const listeners = [this.#options.onEvent, options.onEvent].filter((listener) => listener !== undefined);
      const onEvent = (event: RunEvent): void => {
        for (const listener of listeners) this.#tell(listener, event);
      };
      return this.#workspace.run((run) => runOperation<Options, Result>(operation, run, options), {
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
