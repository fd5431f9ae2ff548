import * as z from "zod";
import { parseDuration } from "./duration.ts";

/** A number of targets, or a share of them. */
export type Amount = { readonly count: number } | { readonly percent: number };
export type Shard = { readonly index: number; readonly of: number };
export type Wave = Amount | { readonly label: string; readonly value: string };

/** What `layout` and `from` may be. The caller knows the tools. */
export type Names = Readonly<Record<"layouts" | "tools", readonly string[]>>;

export function oneOf(names: readonly string[]): z.ZodType<string, string> {
  return z.enum(names, { error: `must be one of ${names.join(", ")}` });
}

/** A value that the file, a variable and a flag may all give, as a number or as text. */
function scalar<T>(expected: string, parse: (text: string) => T | undefined): z.ZodType<T, string | number> {
  const error = `must be ${expected}`;
  return z.union([z.string(), z.number()], { error }).transform((value, context) => {
    const parsed = parse(String(value).trim());
    if (parsed === undefined) context.addIssue({ code: "custom", message: error });
    return parsed as T;
  });
}

function parseWhole(text: string, least: number): number | undefined {
  return /^\d{1,9}$/.test(text) && Number(text) >= least ? Number(text) : undefined;
}

function parseAmount(text: string): Amount | undefined {
  const count = parseWhole(text, 0);
  if (count !== undefined) return { count };
  const percent = Number(/^(\d+(?:\.\d+)?) ?%$/.exec(text)?.[1]);
  return percent <= 100 ? { percent } : undefined;
}

/** Shard 0 is shard N, so jobs may count from either 0 or 1. */
function parseShard(text: string): Shard | undefined {
  const [index, of] = /^(\d{1,6})\/(\d{1,6})$/.exec(text)?.slice(1).map(Number) ?? [];
  return index !== undefined && of && index <= of ? { index, of } : undefined;
}

function parseWave(text: string): Wave | undefined {
  const [, label, value = ""] = /^([^=]+)=(.*)$/.exec(text) ?? [];
  if (label) return { label: label.trim(), value: value.trim() };
  const size = parseAmount(text);
  return size && Object.values(size)[0] !== 0 ? size : undefined;
}

function isEncoding(name: string): boolean {
  try {
    return new TextDecoder(name).encoding !== "replacement";
  } catch {
    return false;
  }
}

export const text = z.string({ error: "must be text" }).min(1, "must not be empty");
export const flag = z.boolean({ error: "must be true or false" });
export const texts = z.union([text.transform((one) => [one]), z.array(text)], {
  error: "must be text or a list of texts",
});

/** Errors quote paths, so a URL in the place of one would have its password printed. */
const isPath = (given: string | readonly string[]): boolean => ![given].flat().some((each) => each.includes("://"));
export const path = text.refine(isPath, "must be a path, not a URL");
export const paths = texts.refine(isPath, "must be a path, not a URL");

export const positive = scalar("a whole number, 1 or more", (value) => parseWhole(value, 1));
export const whole = scalar("a whole number", (value) => parseWhole(value, 0));
export const duration = scalar("a duration such as 500ms, 30s or 5m", parseDuration);
export const shard = scalar("I/N, such as 2/4", parseShard);
export const amount = scalar("a number, or a percentage such as 2%", parseAmount);
export const encoding = text.refine(isEncoding, "must name an encoding, such as windows-1252");

/** Labels and placeholders are text, however the file writes them. */
export const textTable = z.record(
  z.string(),
  z.union([z.string(), z.number(), z.boolean()], { error: "must be text, a number, true or false" }).transform(String),
  { error: "must be a table" },
);

/** Text is run by the shell. A list is a program and its arguments. */
export const command = z.union([text, z.tuple([text], z.string())], {
  error: "must be a command line or a list of words",
});
export type CommandLine = z.infer<typeof command>;

export const waves = z
  .preprocess(
    (value) => (typeof value === "string" ? value.split(",") : value),
    z
      .array(scalar("a number, a percentage such as 10%, or a label such as tier=free", parseWave), {
        error: "must be a list",
      })
      .min(1, "must not be empty"),
  )
  .refine(
    (list) => ["count", "percent"].every((kind) => grows(list, kind)),
    "are cumulative, so each must be larger than the last",
  );

function grows(list: readonly Wave[], kind: string): boolean {
  const sizes = list.flatMap((wave) =>
    Object.entries(wave).flatMap(([key, size]) => (key === kind ? [Number(size)] : [])),
  );
  return sizes.every((size, index) => size > (sizes[index - 1] ?? 0));
}
