import { getOrInsert } from "../../protocol/collections.ts";
import type { Failure } from "../../protocol/model.ts";
import { indexAfter, lineOf } from "../../protocol/position.ts";
import { findSecrets, redact, redactFailure } from "../../protocol/secrets.ts";
import type { Catalog } from "./catalog.ts";
import type { ScriptFile } from "./migration.ts";

/** Characters of a long line to show on each side of the place. */
const WINDOW = 60;
const secretsByScript = new WeakMap<ScriptFile, string[]>();

export function secretsIn(script: ScriptFile | undefined): string[] {
  if (!script) return [];
  return getOrInsert(secretsByScript, script, () => findSecrets(script.text));
}

/** Turns an agent's place in a script into a place in the user's file, with the line quoted and secrets masked. */
export function placeInFile(
  { script: hash, ...failure }: Failure,
  catalog: Catalog,
  secrets: readonly string[] = [],
): Failure {
  const migration = catalog.get(failure.migration ?? "");
  // Two files can have the same text, so the migration's own scripts come first.
  const script =
    [migration?.up, migration?.down].find((each) => each && each.hash === hash) ?? catalog.script(hash ?? "");
  const hidden = [...secrets, ...secretsIn(script)];
  const clean = redactFailure(failure, hidden);
  if (!script) return migration ? { file: migration.up.file, ...clean } : clean;
  if (failure.line === undefined) return { file: script.file, ...clean };
  const excerpt = excerptOf(lineOf(script.text, failure.line), failure.column, hidden);
  return { ...clean, file: script.file, line: script.firstLine - 1 + failure.line, excerpt };
}

function excerptOf(line: string, column: number | undefined, secrets: readonly string[]): Failure["excerpt"] {
  const whole = redact(line, secrets);
  const at =
    column === undefined
      ? whole.length - whole.trimStart().length
      : redact(line.slice(0, indexAfter(line, column - 1)), secrets).length;
  const start = at > WINDOW + 20 ? at - WINDOW : 0;
  const end = Math.max(at + WINDOW, start + 2 * WINDOW);
  const before = `${start > 0 ? "..." : ""}${whole.slice(start, at)}`;
  return { text: `${before}${whole.slice(at, end)}${end < whole.length ? "..." : ""}`, caret: [...before].length + 1 };
}
