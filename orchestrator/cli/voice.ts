import { redact } from "../../protocol/secrets.ts";
import type { Voice } from "../report/trouble-text.ts";
import { shellWord } from "../report/words.ts";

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

/** Builds the commands that a report suggests, from the one that the user typed, with passwords masked. */
export function voiceOf(argv: readonly string[], flags: Readonly<Record<string, unknown>>): Voice {
  const line = (words: readonly string[]): string => words.map((word) => shellWord(redact(word))).join(" ");
  return {
    verbose: flags.verbose === true,
    command(words) {
      const keys = SCOPE.filter((key) => key !== "only" || !words.includes("--only"));
      const scope = keys.flatMap((key) =>
        [flags[key] ?? []].flat().flatMap((value) => [key === "database" ? "-d" : `--${key}`, String(value)]),
      );
      return `flotilla ${words} ${line(scope)}`.trimEnd();
    },
    again: (more = "") => `flotilla ${line(argv)} ${more}`.trimEnd(),
  };
}
