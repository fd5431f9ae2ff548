import * as z from "zod";
import { throwIfAny } from "../../protocol/errors.ts";

/** How an option is described, and typed on the command line. Its key is its name: `dryRun` is `--dry-run`. */
export interface Help {
  readonly about: string;
  /** What help calls its value. An option with none is a switch. */
  readonly value?: string;
  readonly short?: string;
  readonly repeatable?: boolean;
  /** It is typed after the command, as this argument, and has no flag. */
  readonly argument?: string;
  readonly group?: "project" | "targets" | "rollout" | "overrides";
}

export type OptionShape = Readonly<Record<string, z.ZodType>>;

const HELP = new WeakMap<z.ZodType, Help>();

export function required<T extends z.ZodType>(schema: T, help: Help): T {
  const option = schema.clone();
  HELP.set(option, help);
  return option;
}

export function optional<T extends z.ZodType>(schema: T, help: Help): z.ZodOptional<T> {
  const option = z.optional(schema);
  HELP.set(option, help);
  return option;
}

export function flag(about: string, help?: Partial<Help>): z.ZodOptional<z.ZodBoolean> {
  return optional(z.boolean(), { about, ...help });
}

export function inGroup<Shape extends OptionShape>(group: Help["group"], shape: Shape): Shape {
  for (const option of Object.values(shape)) HELP.set(option, { ...helpOf(option), group });
  return shape;
}

export function helpOf(option: z.ZodType): Help {
  return HELP.get(option) ?? { about: "" };
}

export function isRequired(option: z.ZodType): boolean {
  return option.type !== "optional";
}

export function flagOf(key: string): string {
  return `--${key.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)}`;
}

/** What a caller gave, as the schema reads it. Throws `invalid_usage` with a message for each thing that is wrong. */
export function parseGiven<T>(schema: z.ZodType<T>, given: unknown, word: (issue: z.core.$ZodIssue) => string): T {
  const { data, error } = schema.safeParse(given);
  throwIfAny((error?.issues ?? []).map((issue) => ({ code: "invalid_usage", message: word(issue) })));
  return data as T;
}
