import * as z from "zod";

/** The built-in agents' rules. One hazard has one name on every engine, so that a shared folder silences it once. */
export const RULE_NAMES = [
  "drop-table",
  "drop-column",
  "drop-cascade",
  "delete-all",
  "drop-in-use",
  "rename-table",
  "rename-column",
  "rename-enum-value",
  "blocking-index",
  "blocking-drop-index",
  "blocking-constraint",
  "blocking-unique",
  "blocking-not-null",
  "blocking-validate",
  "blocking-partition",
  "blocking-refresh",
  "lock-table",
  "update-all",
  "change-type",
  "volatile-default",
  "rewrite-table",
  "not-null-without-default",
  "duplicate-rows",
  "rebuild-order",
  "rebuild-loses-index",
  "rebuild-loses-trigger",
  "syntax",
] as const;
export type RuleName = (typeof RULE_NAMES)[number];

export const Advice = z.object({
  harm: z.string(),
  /** What to do instead, and the SQL for it where that can be written from the statement. */
  rewrite: z.string(),
  sql: z.string().optional(),
});
export type Advice = z.infer<typeof Advice>;

export const Finding = z.object({
  rule: z.string(),
  /** An index into the command's `scripts`, because two files can have one hash. */
  script: z.int().nonnegative(),
  line: z.int(),
  column: z.int(),
  /** The lines that belong to its statement, from the one after the statement before. A directive there silences it. */
  reach: z.tuple([z.int(), z.int()]),
  ...Advice.shape,
});
export type Finding = z.infer<typeof Finding>;
