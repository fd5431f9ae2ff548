import * as z from "zod";
import { parseGiven } from "../orchestrator/config/options.ts";

export const callable = z.custom<(...args: never[]) => unknown>(
  (value) => typeof value === "function",
  "must be a function",
);

/** Types are gone at run time, and a misspelt `dryRun` must not be a real run. So arguments are checked, strictly. */
export function checkArguments(
  name: string,
  shape: z.ZodRawShape,
  value: unknown,
  required: readonly string[] = [],
): void {
  const fields = Object.entries(shape).map(([key, schema]) => [
    key,
    required.includes(key) ? schema : z.optional(schema),
  ]);
  const schema = z.strictObject(Object.fromEntries(fields));
  parseGiven(schema, value, ({ path, message }) => `${[name, ...path].join(".")}: ${message}.`);
}
