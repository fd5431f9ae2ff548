import type { ScriptOptions } from "../../protocol/model.ts";
import type { Statement } from "../kit/scanner.ts";
import { tokensOf } from "../kit/tokens.ts";
import { clashes, INDEX_REASON, readIndex } from "./indexes.ts";
import { lexicon, outline } from "./lexicon.ts";

const RETURNS = "RETURN would not skip the statements after it. Put them in an IF.";

/**
 * Ends a transaction wherever an index needs that, and refuses what would then run differently than it reads: a
 * variable ends with its transaction, and the engine takes an unknown one for NONE.
 */
export function* arrange(statements: Iterable<Statement>, text: string, options: ScriptOptions): Generator<Statement> {
  const tags = new Set<string | undefined>();
  const newTables = new Set<string>();
  const variables = new Map<string, "live" | "lost">();
  let begun = false;
  let returning: Statement | undefined;

  const endTransaction = (): void => {
    tags.clear();
    newTables.clear();
    for (const name of variables.keys()) variables.set(name, "lost");
  };

  for (const statement of statements) {
    const { start, end, traits } = statement;
    if (traits.control) {
      begun = traits.control === "begin";
      endTransaction();
      yield statement;
      continue;
    }
    if (returning) yield refused(returning, RETURNS);
    const sql = text.slice(start, end);
    const words = tokensOf(sql, lexicon, 3).map(({ value }) => value);
    const head = words.join(" ").toUpperCase();

    const onNewTable = head.startsWith("DEFINE INDEX ") && !tags.has("records") && newTables.has(readIndex(sql).table);
    const tag = onNewTable ? "empty-index" : traits.tag;
    if (clashes(tags, tag)) {
      if (begun) yield refused(statement, `Put a COMMIT before this statement. ${INDEX_REASON}`);
      yield { start, end: start, traits: { control: "commit" } };
      endTransaction();
    }
    tags.add(tag);
    if (/^DEFINE TABLE (?!IF$|OVERWRITE$)/.test(head)) newTables.add(words[2] ?? "");

    const declared = head.startsWith("LET $ ") ? words[2] : undefined;
    // The body of a definition runs later, with variables of its own.
    const used = variables.size > 0 && !/^DEFINE (FUNCTION|EVENT|FIELD) /.test(head) ? freeVariables(sql) : [];
    const lost = used.find((name) => (traits.outside ? variables.has(name) : variables.get(name) === "lost"));
    if (lost)
      yield refused(statement, `$${lost} was set in an earlier transaction, and has no value here. Set it again.`);
    if (declared) variables.set(declared, "live");
    if (mayReturn(sql, head)) returning = statement;

    yield { start, end, traits: { ...traits, tag } };
    if (traits.outside || (options.transaction === false && !begun)) endTransaction();
  }
}

/** As a clause, RETURN follows other words. As a statement, it opens one or a branch. */
function mayReturn(sql: string, head: string): boolean {
  if (!/^(IF|FOR|\{) /.test(head)) return /^RETURN\b/.test(head);
  return /(?:[{;]|\bTHEN|\bELSE) RETURN\b/.test(outline(sql));
}

/** The variables that a statement reads before it sets them. */
function freeVariables(sql: string): string[] {
  const tokens = tokensOf(sql, lexicon).map(({ value }) => value);
  const bound = new Set<string>();
  return tokens.filter((name, at) => {
    if (tokens[at - 1] !== "$") return false;
    if (!/^(LET|FOR)$/i.test(tokens[at - 2] ?? "")) return !bound.has(name);
    // In `LET $a = $a + 1`, the second is still the old one.
    if (at > 2 || /^FOR$/i.test(tokens[0] ?? "")) bound.add(name);
    return false;
  });
}

function refused(statement: Statement, refusal: string): Statement {
  return { ...statement, traits: { refusal } };
}
