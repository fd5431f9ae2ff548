import * as z from "zod";
import { SchemaExtra } from "../../protocol/schema.ts";
import * as value from "./values.ts";

/** A table that refuses keys it does not know. Its error lists the known ones, for the "did you mean". */
function table<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodObject<{ [K in keyof Shape]: z.ZodOptional<Shape[K]> }, z.core.$strict> {
  const error = (issue: z.core.$ZodRawIssue): string =>
    issue.code === "unrecognized_keys" ? Object.keys(shape).join(" ") : "must be a table";
  return z.strictObject(shape, { error }).partial();
}

const SourceTable = table({
  name: value.text,
  url: value.text,
  password: value.text,
  schema: value.text,
  glob: value.paths,
  schemas: value.texts,
  databases: value.texts,
  file: value.path,
  encoding: value.encoding,
  query: table({ url: value.text, sql: value.text }).pipe(
    z.object({ url: z.string({ error: "is missing" }), sql: z.string({ error: "is missing" }) }),
  ),
  agent: value.text,
  labels: value.textTable,
  placeholders: value.textTable,
});
export type SourceTable = z.infer<typeof SourceTable>;

const FINDERS = ["glob", "schemas", "databases", "file", "query"] as const;

function checkSource(source: SourceTable, context: z.RefinementCtx): void {
  const [finder, second] = FINDERS.filter((key) => source[key] !== undefined);
  const complain = (message: string): void => context.addIssue({ code: "custom", message });
  if (second) complain(`has both ${finder} and ${second}; give each a [[targets]] of its own`);
  else if (finder === "glob" && source.url) complain("has both glob and url; give each a [[targets]] of its own");
  else if (!source.url && !finder) complain("needs a url, a glob, a file or a query");
  else if (!source.url && (finder === "schemas" || finder === "databases"))
    complain(`needs a url to look for ${finder} in`);
  else if (finder === "schemas" && source.schema) complain("has both schema and schemas");
}

export const configFileSchema = ({ layouts, tools }: value.Names) =>
  table({
    allow_clean: value.flag,
    scratch: value.text,
    scratch_isolation: value.flag,
    migrations: table({
      directory: value.path,
      table: value.text,
      layout: value.oneOf(layouts),
      encoding: value.encoding,
      ignore: value.texts,
      shared: value.texts,
      placeholders: value.textTable,
    }),
    targets: z.array(SourceTable.superRefine(checkSource), {
      error: "must be written [[targets]], once for each source",
    }),
    rollout: table({
      concurrency: value.positive,
      per_server: value.positive,
      waves: value.waves,
      max_failures: value.amount,
      bake: value.duration,
      check: value.text,
      check_command: value.command,
      before_command: value.command,
      timeout: value.duration,
      lock_timeout: value.duration,
      lock_wait: value.duration,
      retries: value.whole,
      keep_runs: value.whole,
    }),
    adopt: table({ from: value.oneOf(tools), table: value.text }),
    drift: table({
      ignore: value.texts,
      include: z.array(z.enum(SchemaExtra.options, { error: 'must be "grants" or "comments"' }), {
        error: "must be a list",
      }),
    }),
    lint: table({ since: value.text, allow: value.texts }),
    sqlite: table({
      setup: value.text,
      double_quoted_strings: value.flag,
      foreign_key_check: z.enum(["values", "count"], { error: 'must be "values" or "count"' }),
    }),
    postgres: table({ session_pooling: value.flag, row_security: value.flag, replicated_history: value.flag }),
    agents: z.record(
      z.string(),
      table({
        command: z.tuple([value.text], z.string(), { error: "must be a list: the program, then its arguments" }),
        environment: value.texts,
        start_timeout: value.duration,
        stall_timeout: value.duration,
      }),
      { error: "must be a table" },
    ),
  });
export type ConfigFile = z.infer<ReturnType<typeof configFileSchema>>;
