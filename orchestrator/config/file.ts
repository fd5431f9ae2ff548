import { dirname, join } from "node:path";
import { parse, TomlError } from "smol-toml";
import type * as z from "zod";
import { fault, throwIfAny } from "../../protocol/errors.ts";
import type { Failure } from "../../protocol/model.ts";
import { readText, shownPath } from "../files/text.ts";
import type { Environment } from "./config.ts";
import { readDotEnv } from "./dot-env.ts";
import { type ConfigFile, configFileSchema } from "./file-schema.ts";
import { didYouMean } from "./nearest.ts";
import { type KeyPath, lineOfKey, showKey } from "./toml-lines.ts";
import type { Names } from "./values.ts";

export interface LoadedFile {
  readonly values: ConfigFile;
  /** Variables that `[[targets]]` needs and that are unset. They matter only to a command that uses those targets. */
  readonly unsetForTargets: readonly Failure[];
  place(path: KeyPath): { file: string; line: number | undefined };
}

type Complain = (key: KeyPath, problem: string, hint?: string) => Failure;

const VARIABLE = /\$\$\{|\$\{([A-Za-z_]\w*)\}|\$\{[^}]*\}?/g;

export function loadConfigFile(path: string, cwd: string, environment: Environment, names: Names): LoadedFile {
  const file = shownPath(path, cwd);
  const toml = readText(path, { file, code: "invalid_config" });
  const place: LoadedFile["place"] = (key) => ({ file, line: lineOfKey(toml, key) });
  const failure: Complain = (key, problem, hint) => {
    const message = `${showKey(key)} ${problem}.`;
    return { code: "invalid_config", message, hint, ...place(key) };
  };

  const variables = toml.includes("${") ? { ...readDotEnv(join(dirname(path), ".env"), cwd), ...environment } : {};
  const unset: [KeyPath, Failure][] = [];
  const document = mapTexts(parseToml(toml, file), [], (text, key) => {
    // A shell line keeps its ${NAME} for the shell, which knows the target's variables and quotes properly.
    if (key[0] === "rollout" && String(key.at(-1)).endsWith("_command")) return text;
    return text.replace(VARIABLE, (written: string, name: string | undefined, at: number) => {
      if (written === "$${") return "${";
      const value = name && variables[name];
      if (value) return key.at(-1) === "url" && isInLogin(text, at) ? encodeURIComponent(value) : value;
      if (value === "" && !["url", "glob", "directory", "schema"].includes(String(key.at(-1))) && text === written)
        return "";
      const [problem, hint] = name
        ? [`needs \${${name}}, which is ${value === "" ? "empty" : "not set"}`, "Set it in the environment or in .env."]
        : [`has a \${ that is not \${NAME}`, "Write $${ for the characters themselves."];
      unset.push([key, failure(key, problem, hint)]);
      return written;
    });
  });

  const parsed = configFileSchema(names).safeParse(document);
  const isUnset = (key: KeyPath): boolean => unset.some(([other]) => showKey(other) === showKey(key));
  const issues = (parsed.error?.issues ?? []).filter((issue) => !isUnset(issue.path));
  const unsetIn = (targets: boolean): Failure[] =>
    unset.filter(([key]) => (key[0] === "targets") === targets).map(([, it]) => it);
  const failures = [
    ...unsetIn(false),
    ...issues.flatMap((issue) => describe(issue, failure)),
    ...(parsed.success ? [] : unsetIn(true)),
  ];
  throwIfAny(failures.sort((a, b) => (a.line ?? 0) - (b.line ?? 0)));
  return { values: parsed.data ?? {}, unsetForTargets: unsetIn(true), place };
}

function parseToml(toml: string, file: string): unknown {
  try {
    return parse(toml);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The rest of the parser's message quotes the file, which may hold a password.
    const [summary = ""] = error.message.split("\n");
    throw fault("invalid_config", summary, { file, line: error.line, column: error.column });
  }
}

/** Whether a place in a URL lies in its `user:password@` part, or starts a `password=` option. */
function isInLogin(url: string, at: number): boolean {
  const before = url.slice(0, at);
  return /[?&](ssl)?password=$/.test(before) || (/^[^/]+\/\/[^/@]*$/.test(before) && /^[^/]*@/.test(url.slice(at)));
}

function mapTexts(value: unknown, path: KeyPath, map: (text: string, path: KeyPath) => string): unknown {
  if (typeof value === "string") return map(value, path);
  if (Array.isArray(value)) return value.map((item, index) => mapTexts(item, [...path, index], map));
  if (typeof value !== "object" || value === null || value instanceof Date) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, mapTexts(item, [...path, key], map)]));
}

function describe(issue: z.core.$ZodIssue, failure: Complain): Failure[] {
  if (issue.code !== "unrecognized_keys") return [failure(issue.path, issue.message)];
  const known = issue.message.split(" ");
  return issue.keys.map((key) => {
    const hint = didYouMean(key, known) ?? `The keys here are ${known.join(", ")}.`;
    return failure([...issue.path, key], "is not a setting", hint);
  });
}
