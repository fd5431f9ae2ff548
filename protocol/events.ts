import * as z from "zod";
import { Failure, StepOutcome } from "./model.ts";

/** What an agent may announce in `Ready`. The orchestrator ignores words that it does not know. */
export type Capability =
  | "transactional-ddl"
  | "create"
  | "query"
  | "schemas"
  | "databases"
  | "files"
  | "backup"
  | "inspect"
  | "dump"
  | "erase"
  | "preview-erase"
  | "precheck"
  | "code"
  | "lint";

export const Progress = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("started"), migration: z.string() }),
  z.object({ kind: z.literal("committed"), steps: z.array(StepOutcome) }),
  z.object({ kind: z.enum(["waiting", "retrying"]), message: z.string() }),
  z.object({
    kind: z.literal("notice"),
    level: z.enum(["info", "warning"]),
    message: z.string(),
    migration: z.string().optional(),
  }),
  /** While `active`, killing the agent would leave a statement's outcome unknown. */
  z.object({ kind: z.literal("exposed"), active: z.boolean() }),
]);
export type Progress = z.infer<typeof Progress>;

export const Event = z.discriminatedUnion("type", [
  z.object({ type: z.literal("Ready"), protocol: z.int(), engine: z.string(), capabilities: z.array(z.string()) }),
  z.object({ type: z.literal("Progress"), id: z.int(), progress: Progress }),
  z.looseObject({ type: z.literal("Result"), id: z.int() }),
  /** `id` is null when the line that caused the error had none. */
  z.object({ type: z.literal("Error"), id: z.int().nullable(), ...Failure.shape }),
  z.object({ type: z.literal("Heartbeat") }),
]);
export type Event = z.infer<typeof Event>;
export type Ready = Extract<Event, { type: "Ready" }>;
