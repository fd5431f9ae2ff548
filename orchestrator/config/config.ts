import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { FlotillaError, fault, throwIfAny } from "../../protocol/errors.ts";
import type { SchemaExtra } from "../../protocol/schema.ts";
import { DEFAULT_HISTORY_TABLE } from "../../protocol/tables.ts";
import type { LoadedFile } from "./file.ts";
import type { ConfigFile, SourceTable } from "./file-schema.ts";
import { type OverrideInput, type Overrides, readFlags, readVariables, variableOf } from "./overrides.ts";
import type { Amount, CommandLine, Names, Shard, Wave } from "./values.ts";

export const CONFIG_NAME = "flotilla.toml";

export type Environment = Readonly<Record<string, string | undefined>>;

/** One place to find targets in. */
export interface Source extends SourceTable {
  /** Where the user wrote it, for messages. */
  readonly origin: string;
  /** The folder that its paths are relative to. */
  readonly base: string;
}

export interface MigrationsConfig {
  readonly directory: string;
  readonly table: string;
  /** Detected from the folder if it is not given. */
  readonly layout?: string;
  readonly encoding: string | undefined;
  readonly ignore: readonly string[];
  /** The ids of migrations that count as saying `shared on`. */
  readonly shared?: readonly string[];
  readonly placeholders: Readonly<Record<string, string>>;
}

export interface RolloutConfig {
  readonly concurrency: number;
  readonly perServer: number;
  readonly waves: readonly Wave[];
  readonly maxFailures: Amount;
  readonly bakeMs: number;
  readonly check: string | undefined;
  readonly checkCommand: CommandLine | undefined;
  readonly beforeCommand: CommandLine | undefined;
  readonly timeoutMs: number | undefined;
  readonly lockTimeoutMs: number;
  readonly lockWaitMs: number;
  readonly retries: number;
  readonly keepRuns: number;
}

/** Flags, variables and the file as one validated value. Paths are absolute. */
export interface Config {
  readonly cwd: string;
  /** The config file's folder, or else `cwd`. */
  readonly root: string;
  readonly environment: Environment;
  readonly migrations: MigrationsConfig;
  /** Throws if there are none, or if one needs a variable that is not set. */
  sources(): readonly Source[];
  /** The [[targets]] of the file as written, whose variables may be unset. */
  readonly declaredTargets: readonly SourceTable[];
  /** A flag or a variable names targets, in place of those. */
  readonly sourcesOverridden: boolean;
  readonly selection: {
    readonly only: readonly string[];
    readonly except: readonly string[];
    readonly labels: readonly string[];
    readonly shard?: Shard;
  };
  readonly rollout: RolloutConfig;
  /** Patterns for differences of schema that are expected. */
  readonly driftIgnore: readonly string[];
  /** What `drift` compares besides what changes behaviour. */
  readonly driftInclude: readonly SchemaExtra[];
  /** The URL of a server to make throwaway databases on. */
  readonly scratch: string | undefined;
  /** Only the file can say so: a flag or a variable is too easily carried over to another project. */
  readonly allowClean: boolean;
  /** The tool that migrated the targets before, and its table, where those cannot be told by looking. */
  readonly adopt: { readonly from: string | undefined; readonly table: string | undefined };
  /** The last migration that `lint` leaves alone, and the rules that it does not report. */
  readonly lint: { readonly since: string | undefined; readonly allow: readonly string[] };
  /** Each engine's own section, which only its agent reads. */
  readonly engineOptions: Readonly<Record<string, Record<string, unknown>>>;
  readonly agents: NonNullable<ConfigFile["agents"]>;
}

export async function loadConfig(
  input: OverrideInput,
  cwd: string,
  environment: Environment,
  names: Names,
): Promise<Config> {
  const flags = readFlags(input, names);
  const variables = readVariables(environment, names);
  const given = { ...variables, ...flags };
  const path = resolve(cwd, given.config ?? CONFIG_NAME);
  const file =
    given.config || existsSync(path)
      ? (await import("./file.ts")).loadConfigFile(path, cwd, environment, names)
      : undefined;
  const root = file ? dirname(path) : cwd;
  const { migrations = {}, rollout = {}, adopt = {}, sqlite = {}, postgres = {}, agents = {} } = file?.values ?? {};

  const setup = sqlite.setup && resolve(root, sqlite.setup);
  if (setup && !existsSync(setup)) {
    const place = file?.place(["sqlite", "setup"]);
    throw fault("invalid_config", `sqlite.setup names ${sqlite.setup}, which does not exist.`, place);
  }
  const everyEngine = { scratchIsolation: file?.values.scratch_isolation, sharedMigrations: migrations.shared };
  return {
    cwd,
    root,
    environment,
    migrations: {
      directory: given.dir ? resolve(cwd, given.dir) : resolve(root, migrations.directory ?? "migrations"),
      table: given.table ?? migrations.table ?? DEFAULT_HISTORY_TABLE,
      layout: given.layout ?? migrations.layout,
      encoding: migrations.encoding,
      ignore: migrations.ignore ?? [],
      shared: migrations.shared,
      placeholders: migrations.placeholders ?? {},
    },
    sources: () =>
      sourcesOf(flags, (key) => `--${key}`, cwd) ??
      sourcesOf(variables, variableOf, cwd) ??
      sourcesInFile(file, root) ??
      lastResort(environment, cwd),
    declaredTargets: file?.values.targets ?? [],
    sourcesOverridden: Boolean(given.database ?? given.glob ?? given.targets),
    selection: { only: given.only ?? [], except: given.except ?? [], labels: given.label ?? [], shard: given.shard },
    rollout: {
      concurrency: given.concurrency ?? rollout.concurrency ?? 16,
      perServer: given.perServer ?? rollout.per_server ?? 8,
      waves: given.waves ?? rollout.waves ?? [{ count: 1 }, { percent: 100 }],
      maxFailures: given.maxFailures ?? rollout.max_failures ?? { count: 0 },
      bakeMs: given.bake ?? rollout.bake ?? 0,
      check: rollout.check,
      checkCommand: rollout.check_command,
      beforeCommand: rollout.before_command,
      timeoutMs: (given.timeout ?? rollout.timeout) || undefined,
      lockTimeoutMs: given.lockTimeout ?? rollout.lock_timeout ?? 2000,
      lockWaitMs: given.lockWait ?? rollout.lock_wait ?? 60_000,
      retries: given.retries ?? rollout.retries ?? 5,
      keepRuns: rollout.keep_runs ?? 50,
    },
    scratch: given.scratch ?? file?.values.scratch,
    allowClean: file?.values.allow_clean === true,
    adopt: { from: given.from ?? adopt.from, table: given.fromTable ?? adopt.table },
    driftIgnore: file?.values.drift?.ignore ?? [],
    driftInclude: file?.values.drift?.include ?? [],
    lint: { since: file?.values.lint?.since, allow: file?.values.lint?.allow ?? [] },
    engineOptions: {
      sqlite: {
        ...everyEngine,
        setup,
        doubleQuotedStrings: sqlite.double_quoted_strings,
        foreignKeyCheck: sqlite.foreign_key_check,
      },
      postgres: {
        ...everyEngine,
        sessionPooling: postgres.session_pooling,
        rowSecurity: postgres.row_security,
        replicatedHistory: postgres.replicated_history,
      },
      mysql: everyEngine,
      surreal: everyEngine,
    },
    agents,
  };
}

/** What is read from the config, or undefined if a fault in it, such as an unset variable, keeps that from being told. */
export function ifValid<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof FlotillaError) return undefined;
    throw error;
  }
}

function sourcesOf(
  { database, glob, targets }: Overrides,
  nameOf: (key: string) => string,
  base: string,
): Source[] | undefined {
  if (!database && !glob && !targets) return undefined;
  return [
    ...(database ?? []).map((url) => ({ url, origin: nameOf("database"), base })),
    ...(glob ? [{ glob, origin: nameOf("glob"), base }] : []),
    ...(targets ?? []).map((file) => ({ file, origin: nameOf("targets"), base })),
  ];
}

function sourcesInFile(loaded: LoadedFile | undefined, base: string): Source[] | undefined {
  if (!loaded?.values.targets?.length) return undefined;
  throwIfAny(loaded.unsetForTargets);
  return loaded.values.targets.map((source, index) => {
    const { file, line } = loaded.place(["targets", index]);
    return { ...source, origin: line ? `${file}:${line}` : file, base };
  });
}

function lastResort({ DATABASE_URL }: Environment, base: string): Source[] {
  if (DATABASE_URL) return [{ url: DATABASE_URL, origin: "DATABASE_URL", base }];
  throw fault("invalid_usage", "No target is given.", {
    hint: `Name one with -d URL, --glob or --targets, or list [[targets]] in ${CONFIG_NAME}. \`flotilla init\` starts a project.`,
  });
}
