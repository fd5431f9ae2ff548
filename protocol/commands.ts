import * as z from "zod";
import { Dumped, Replayed } from "./dump.ts";
import { Finding } from "./lint.ts";
import {
  Checkpoint,
  Dropped,
  Failure,
  ForeignTable,
  History,
  Identity,
  Rows,
  Script,
  Settings,
  Step,
  StepOutcome,
  Target,
} from "./model.ts";
import { SchemaExtra, SchemaObject } from "./schema.ts";

const id = z.int();
const settings = Settings.prefault({});
/** Hashes of loaded migration scripts. What they create outside any schema is erased too, so that they can run again. */
const creators = z.array(z.string()).default([]);

/** What a history of the project's migrations records of one. The name is there only if the checksum covers no text. */
const KnownMigration = z.object({ id: z.string(), checksum: z.string(), name: z.string().optional() });
export type KnownMigration = z.infer<typeof KnownMigration>;

export const Command = z.discriminatedUnion("type", [
  z.object({ type: z.literal("HealthCheck"), id, targets: z.array(Target).default([]), settings }),
  z.object({
    type: z.literal("Review"),
    id,
    targets: z.array(Target),
    /** Include each entry's `audit`. Histories are then not shared between targets. */
    audit: z.boolean().default(false),
    /** Look for these, unless the target is empty or has a history that owes nothing to another tool. */
    foreign: z.array(ForeignTable).default([]),
    /** Some of the project's migrations, by which to know its history where that is not in the expected place. */
    migrations: z.array(KnownMigration).optional(),
    settings,
  }),
  z.object({
    type: z.literal("Load"),
    id,
    /** `more` says that the text goes on in a later item with the same hash. */
    scripts: z.array(z.object({ ...Script.shape, more: z.boolean().optional() })),
    /** Loaded scripts that stopped part-way on some target, each with the checkpoint that it left. */
    resumes: z.array(z.object({ script: z.string(), checkpoint: Checkpoint })).optional(),
  }),
  /** Looks for what would be refused if these steps ran on these targets, such as a switch to another database. It only reads. */
  z.object({
    type: z.literal("Precheck"),
    id,
    steps: z.array(Step),
    targets: z.array(z.object({ target: Target, placeholders: z.record(z.string(), z.string()).default({}) })),
    settings,
  }),
  z.object({
    type: z.literal("Apply"),
    id,
    target: Target,
    /** The history that the steps were planned on, or null for a target with no history and no tables. */
    digest: z.string().nullable(),
    steps: z.array(Step),
    placeholders: z.record(z.string(), z.string()).default({}),
    /** What a code migration is told about its target. */
    subject: z.object({ name: z.string(), labels: z.record(z.string(), z.string()) }).optional(),
    /** `atomic` commits once, at the end. `rehearse` never commits. */
    mode: z.enum(["commit", "atomic", "rehearse"]).default("commit"),
    create: z.boolean().default(false),
    /** Send `started` for each step. */
    announce: z.boolean().default(true),
    /** Commit every step by itself, even on an engine that groups commits. */
    stepwise: z.boolean().default(false),
    /** Take these locks of another tool too, and refuse unless its tables still have this digest. */
    foreign: z.object({ tables: z.array(ForeignTable), digest: z.string(), locks: z.array(z.string()) }).optional(),
    run: z.object({ id: z.string(), user: z.string() }).default({ id: "", user: "" }),
    settings,
  }),
  z.object({ type: z.literal("Query"), id, target: Target, sql: z.string(), settings }),
  z.object({ type: z.literal("List"), id, url: z.string(), kind: z.enum(["databases", "schemas", "files"]), settings }),
  z.object({
    type: z.literal("Inspect"),
    id,
    targets: z.array(Target),
    /** Fingerprints whose objects the sender has already. */
    known: z.array(z.string()).default([]),
    include: z.array(SchemaExtra).default([]),
    settings,
  }),
  /** SQL that would make an empty target like this one, without our own tables. */
  z.object({
    type: z.literal("Dump"),
    id,
    target: Target,
    rows: z.boolean().default(false),
    /** For reading and comparing, not for running: what cannot be written is named in a comment, and a scratch tenant has its shared objects. */
    describe: z.boolean().optional(),
    /** Asks for a checkpoint of these scripts, with rows. */
    replayed: Replayed.optional(),
    settings,
  }),
  /** Removes everything in the target, its history too. With `drop`, the target itself. */
  z.object({
    type: z.literal("Erase"),
    id,
    target: Target,
    drop: z.boolean().default(false),
    scripts: creators,
    settings,
  }),
  /** Says what `Erase` would drop, or why it would refuse. It only reads. */
  z.object({ type: z.literal("PreviewErase"), id, target: Target, scripts: creators, settings }),
  z.object({
    type: z.literal("Lint"),
    id,
    /** Hashes of loaded scripts, in order. Those before `from` are read only for what they make. */
    scripts: z.array(z.string()),
    from: z.int().nonnegative().default(0),
    placeholders: z.record(z.string(), z.string()).default({}),
    settings,
  }),
  z.object({ type: z.literal("Backup"), id, target: Target, path: z.string(), settings }),
  z.object({
    type: z.literal("Cancel"),
    id,
    command: id,
    /** Also interrupt a statement that runs outside a transaction. */
    force: z.boolean().default(false),
  }),
  z.object({ type: z.literal("Stop"), id }),
]);
export type Command = z.infer<typeof Command>;
export type CommandType = Command["type"];
export type CommandOf<T extends CommandType> = Extract<Command, { type: T }>;

/** A command as its sender writes it: defaults left out, and the id not yet given. */
export type Request<T extends CommandType> = { type: T } & Omit<Extract<z.input<typeof Command>, { type: T }>, "id">;

/** The fields that each command's `Result` carries beside `type` and `id`. */
export const RESULTS = {
  HealthCheck: z.object({
    targets: z.array(
      z.union([z.object({ error: Failure }), z.object({ serverVersion: z.string(), writable: z.boolean() })]),
    ),
  }),
  Review: z.object({
    histories: z.array(History),
    /** In the order asked. `history` is an index into `histories`. */
    targets: z.array(
      z.union([
        z.object({ history: z.int().nonnegative(), identity: Identity.optional() }),
        z.object({ error: Failure }),
      ]),
    ),
  }),
  Load: z.object({
    scripts: z.array(z.object({ hash: z.string(), statements: z.int(), atomic: z.boolean() })),
    refused: z.array(Failure),
    /** For each of `resumes`: why the script, as it is now, cannot go on from there, or null. */
    obstacles: z.array(Failure.nullable()).optional(),
  }),
  Precheck: z.object({ refused: z.array(Failure) }),
  Apply: z.object({
    /** Of a rehearsal: the steps that ran, and the one that it had to stop before. */
    rehearsed: z.array(StepOutcome).optional(),
    unrehearsed: z.object({ migration: z.string(), reason: z.string() }).optional(),
  }),
  Query: Rows,
  List: z.object({ names: z.array(z.string()) }),
  Inspect: z.object({
    /** By fingerprint, those that were not `known`. */
    schemas: z.record(z.string(), z.array(SchemaObject)),
    targets: z.array(z.union([z.object({ fingerprint: z.string() }), z.object({ error: Failure })])),
  }),
  Dump: Dumped,
  Erase: z.object({}),
  PreviewErase: z.object({ objects: z.array(Dropped) }),
  /** `rules` names those that the agent has beyond the built-in ones. */
  Lint: z.object({ findings: z.array(Finding), rules: z.array(z.string()).default([]) }),
  Backup: z.object({}),
  Cancel: z.object({}),
  Stop: z.object({}),
} satisfies Record<CommandType, z.ZodType>;
export type ResultOf<T extends CommandType> = z.infer<(typeof RESULTS)[T]>;

/** Says in one line why a message does not fit its schema. It names fields, never their values. */
export function explain(error: z.ZodError): string {
  return error.issues
    .slice(0, 3)
    .map((issue) => (issue.path.length > 0 ? `${issue.path.join(".")}: ${issue.message}` : issue.message))
    .join("; ");
}
