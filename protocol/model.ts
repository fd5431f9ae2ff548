import * as z from "zod";
import { ERROR_CODES } from "./errors.ts";
import { ENTRY_STATES } from "./states.ts";
import { DEFAULT_HISTORY_TABLE } from "./tables.ts";

export const Failure = z.object({
  code: z.enum(ERROR_CODES).catch("internal"),
  message: z.string(),
  detail: z.string().optional(),
  hint: z.string().optional(),
  /** The engine's own code, such as a SQLSTATE. */
  engineCode: z.string().optional(),
  migration: z.string().optional(),
  /** The hash of the script that `line` and `column` count in. The orchestrator turns it into `file`. */
  script: z.string().optional(),
  file: z.string().optional(),
  line: z.int().optional(),
  column: z.int().optional(),
  /** The source line, without secrets, and the 1-based place in it that the error points at. */
  excerpt: z.object({ text: z.string(), caret: z.int().optional() }).optional(),
});
export type Failure = z.infer<typeof Failure>;

export const Target = z.object({
  url: z.string(),
  /** Makes the target one schema of the database, with its own history and lock. */
  schema: z.string().optional(),
  /** A throwaway database. Whatever runs in it must reach no other database, and no file. */
  scratch: z.boolean().optional(),
  /** What a scratch database stands in for: the name of the real database, and the `traits` of its `defaults` object. */
  standsFor: z
    .object({ database: z.string().optional(), defaults: z.record(z.string(), z.string()).optional() })
    .optional(),
  /** Schemas of its database that are other targets, and so no part of it, whether or not they have a history yet. */
  spared: z.array(z.string()).optional(),
});
export type Target = z.infer<typeof Target>;

/** What the server says that a target is. Two targets with the same `database` and `schema` are one. */
export const Identity = z.object({
  /** Opaque. Equal for every URL, login and pooler that leads to one database, and for no other database. */
  database: z.string(),
  /** The schema that has its history, on an engine with schemas. */
  schema: z.string().optional(),
  /** The schema that has its objects, if that is another. No other target can have it either. */
  home: z.string().optional(),
  /** If it is a part of its database and no tenant's schema: URL options that choose the same part of another. */
  options: z.record(z.string(), z.string()).optional(),
});
export type Identity = z.infer<typeof Identity>;

/** Something that erasing a target drops, with all its parts. `kind` is a word such as table, view or extension. */
export const Dropped = z.object({ kind: z.string(), name: z.string() });
export type Dropped = z.infer<typeof Dropped>;

export const Settings = z.object({
  table: z.string().min(1).default(DEFAULT_HISTORY_TABLE),
  /** How long a migration's statement may queue behind other traffic. */
  lockTimeoutMs: z.int().nonnegative().default(2000),
  /** How long to wait for a target that another runner holds. */
  lockWaitMs: z.int().nonnegative().default(60_000),
  /** The engine's own section of the config file. */
  options: z.record(z.string(), z.unknown()).default({}),
  /** The engine's environment variables. They may hold credentials, so they travel here. */
  variables: z.record(z.string(), z.string()).default({}),
});
export type Settings = z.infer<typeof Settings>;

export const EntryState = z.enum(ENTRY_STATES);
export type EntryState = z.infer<typeof EntryState>;

/** How far a script that is not atomic has come. */
export const Checkpoint = z.object({
  direction: z.enum(["up", "down"]),
  /** The number of statements that are done, and a hash of their text. */
  done: z.int().nonnegative(),
  digest: z.string(),
  /** The statement after those, if it was started and its end was not recorded. */
  started: z.object({ line: z.int(), digest: z.string() }).optional(),
});
export type Checkpoint = z.infer<typeof Checkpoint>;

export const MigrationRef = z.object({ id: z.string(), name: z.string(), checksum: z.string() });
export type MigrationRef = z.infer<typeof MigrationRef>;

/** Who recorded an entry, and when. */
export const Audit = z.object({
  sequence: z.int(),
  appliedAt: z.string(),
  appliedBy: z.string(),
  durationMs: z.number(),
  runId: z.string(),
});
export type Audit = z.infer<typeof Audit>;

export const Entry = z.object({
  ...MigrationRef.shape,
  state: EntryState,
  checkpoint: Checkpoint.optional(),
  audit: Audit.optional(),
});
export type Entry = z.infer<typeof Entry>;

/** Rows of a query, with every value as text. */
export const Rows = z.object({ columns: z.array(z.string()), rows: z.array(z.array(z.string().nullable())) });
export type Rows = z.infer<typeof Rows>;

/** A table in which another tool may keep its history. With no `schema`, or if it is not there, the target's own counts. */
export const ForeignTable = z.object({
  name: z.string(),
  schema: z.string().optional(),
  columns: z.array(z.string()),
  /** Look for it also where the history owes nothing to another tool. */
  always: z.boolean().optional(),
});
export type ForeignTable = z.infer<typeof ForeignTable>;

/** Those of the tables that a target has, with those of the columns that they have. Binary values are in hex. */
export const Foreign = z.object({
  digest: z.string(),
  tables: z.array(z.object({ name: z.string(), schema: z.string().optional(), ...Rows.shape })),
  /** The target has other tables too. */
  populated: z.boolean(),
});
export type Foreign = z.infer<typeof Foreign>;

export const History = z.object({
  /** Opaque to the orchestrator. It changes when anything here does, apart from `held`, `foreign` and `audit`. */
  digest: z.string(),
  /** `tracked`: the history table exists. Otherwise, whether the target has tables of its own. */
  kind: z.enum(["tracked", "empty", "untracked"]),
  /** In order of application. */
  entries: z.array(Entry),
  /** A live runner holds the target. Reported only when an entry is `running`. */
  held: z.boolean().optional(),
  foreign: Foreign.optional(),
});
export type History = z.infer<typeof History>;

export const ScriptOptions = z.object({
  transaction: z.boolean().optional(),
  foreignKeys: z.boolean().optional(),
  shared: z.boolean().optional(),
  lockTimeoutMs: z.int().nonnegative().optional(),
  skipIf: z.string().optional(),
  /** False leaves every `${name}` as it is written. */
  placeholders: z.boolean().optional(),
  /** The text is a JavaScript or TypeScript module that lies at `path`, and the script is one of its exports. */
  module: z.object({ path: z.string(), entry: z.enum(["up", "down"]) }).optional(),
});
export type ScriptOptions = z.infer<typeof ScriptOptions>;

export const Script = z.object({ hash: z.string(), text: z.string(), options: ScriptOptions.default({}) });
export type Script = z.infer<typeof Script>;

export const Step = z.discriminatedUnion("action", [
  z.object({
    action: z.enum(["up", "down"]),
    migration: MigrationRef,
    script: z.string(),
    /** The state to record. By default `up` records `applied`, and `down` removes the entry. */
    state: EntryState.optional(),
  }),
  /** Writes the entry and runs nothing. An entry that exists keeps its place. */
  z.object({
    action: z.literal("record"),
    migration: MigrationRef,
    state: EntryState,
    checkpoint: Checkpoint.optional(),
  }),
  /** Removes the entry and runs nothing. */
  z.object({ action: z.literal("forget"), migration: MigrationRef }),
]);
export type Step = z.infer<typeof Step>;

/** The strongest lock that a step held on a table that was there before the run. */
export const TableLock = z.object({
  table: z.string(),
  mode: z.string(),
  rewritten: z.boolean(),
  /** An earlier step of the same transaction took it. This one names the table, and may need no less. */
  inherited: z.boolean().optional(),
});
export type TableLock = z.infer<typeof TableLock>;

export const StepOutcome = z.object({
  migration: z.string(),
  outcome: z.enum(["applied", "reverted", "recorded", "forgotten"]),
  durationMs: z.number(),
  locks: z.array(TableLock).optional(),
});
export type StepOutcome = z.infer<typeof StepOutcome>;
