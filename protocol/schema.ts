import * as z from "zod";

/** What a description of a schema leaves out unless it is asked for. */
export const SchemaExtra = z.enum(["grants", "comments"]);
export type SchemaExtra = z.infer<typeof SchemaExtra>;

/** The `body` of a routine or view that the login may not read. */
export const HIDDEN_BODY = "hidden from this login";

/**
 * One thing in a schema. Equal things have equal text: no tenant's schema name, no formatting, nothing of Flotilla's own
 * and nothing that an extension owns.
 */
export const SchemaObject = z.object({
  /** Such as table, column, constraint, index, view, trigger, function, enum, type, sequence or policy. */
  kind: z.string(),
  /** The table that it belongs to, if it does. */
  table: z.string().optional(),
  /** With `kind` and `table`, unique in its schema. */
  name: z.string(),
  /** Its properties, such as a column's `type`, `nullable` and `default`, or an index's `definition` and `valid`. */
  traits: z.record(z.string(), z.string()),
  /**
   * Set on what platforms, replication tools and scheduled jobs make too, such as extensions and partitions. To have one
   * unasked is no drift. To lack one is drift if a migration spells its name (`named`); also if a replay makes it
   * (`replayed`); also if most other targets have it (`expected`). `never` is not compared, on either side.
   */
  counts: z.enum(["named", "replayed", "expected", "never"]).optional(),
});
export type SchemaObject = z.infer<typeof SchemaObject>;
