import { redact } from "../../protocol/secrets.ts";
import type { TextContext } from "../text/context.ts";
import { shellWord } from "../text/terminal.ts";

/** The flags that say which files and targets a command is about. */
const SCOPE = [
  "config",
  "dir",
  "layout",
  "table",
  "database",
  "glob",
  "targets",
  "only",
  "except",
  "label",
  "shard",
] as const;

/** Flags that only some commands take, and that a suggestion of such a command keeps. */
const OWN_FLAGS: Readonly<Record<string, readonly string[]>> = {
  resolve: ["seeds"],
  seed: ["seeds"],
  drift: ["scratch"],
  revert: ["backup"],
};

/** Where one of these suggests itself, all that was typed stays: without --through or --dry-run it would do more. */
const REPEATED: readonly string[] = ["apply", "adopt"];

/** Builds the commands that a report suggests, from the one that the user typed, with passwords masked. */
export function textContextOf(argv: readonly string[], flags: Readonly<Record<string, unknown>>): TextContext {
  const line = (words: readonly string[]): string => words.map((word) => shellWord(redact(word))).join(" ");
  const again = (more = ""): string => `flotilla ${line(argv)} ${more}`.trimEnd();
  return {
    verbose: flags.verbose === true,
    command(words) {
      const [name = "", ...rest] = words.split(" ");
      if (REPEATED.includes(name) && argv.find((word) => !word.startsWith("-")) === name)
        return again(rest.filter((flag) => !argv.includes(flag)).join(" "));
      const keys = [...SCOPE.filter((key) => key !== "only" || !words.includes("--only")), ...(OWN_FLAGS[name] ?? [])];
      const scope = keys.flatMap((key) =>
        [flags[key] ?? []].flat().flatMap((value) => [key === "database" ? "-d" : `--${key}`, String(value)]),
      );
      return `flotilla ${words} ${line(scope)}`.trimEnd();
    },
    again,
  };
}
