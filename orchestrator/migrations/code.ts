import { readDirectives } from "./directives.ts";
import type { Draft, Section } from "./migration.ts";

export const CODE_FILE = /\.(ts|js|mjs)$/;

/**
 * A module as a migration. Only its agent runs it, so its directives are read from comments, and its down script is
 * taken on trust until an agent loads that.
 */
export function draftCode(id: string, name: string, text: string, file: string, path: string): Draft {
  const comments = text
    .split("\n")
    .map((line) => (/^\s*\/\//.test(line) ? line.replace("//", "--") : ""))
    .join("\n");
  const { first, traits } = readDirectives(comments, file, "up");
  const { skipIf, ...both } = first.options;
  const section = (entry: "up" | "down"): Section => ({
    text,
    file,
    firstLine: 1,
    options: { ...both, skipIf: entry === "up" ? skipIf : undefined, placeholders: false, module: { path, entry } },
  });
  return { id, name, ...traits, up: section("up"), down: /\bdown\b/.test(text) ? section("down") : undefined };
}
