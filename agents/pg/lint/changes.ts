import { type AlterTableCmd, hasSqlDetails, type Node, type ParseResult, parseSync } from "libpg-query";
import { FlotillaError } from "../../../protocol/errors.ts";
import type { LintPosition, LintStatement } from "../../kit/lint.ts";
import { fillPlaceholders } from "../../kit/placeholders.ts";
import { type Token, tokensOf } from "../../kit/tokens.ts";
import { lexicon } from "../dialect.ts";
import { statementSpans } from "../sql/bodies.ts";

type Intersection<U> = (U extends unknown ? (each: U) => void : never) extends (all: infer I) => void ? I : never;
/** The parser's nodes have one key each, which names their type. This lets any of them be asked for. */
export type Tree = Partial<Intersection<Node>>;

/** A statement, or one clause of an ALTER TABLE. */
export interface Change extends LintPosition {
  readonly tree: Tree;
  readonly clause?: AlterTableCmd;
  /** It alone as a statement, in the user's words. */
  readonly sql: string;
  /** Why it could not be parsed. */
  readonly error?: string;
}

/** The parser needs over a hundred times a statement's size in memory, and one this long is data. */
const LONGEST_PARSED = 256 * 1024;

export function changesOf(statement: LintStatement, values: Readonly<Record<string, string>>): Change[] {
  try {
    return read(statement, values);
  } catch (error) {
    // A quote in a block is never closed, or a placeholder's value is refused.
    if (!(error instanceof FlotillaError)) throw error;
    return [{ statement, at: 0, sql: statement.source, tree: {}, error: error.message.replace(/\.$/, "") }];
  }
}

function read(statement: LintStatement, values: Readonly<Record<string, string>>): Change[] {
  const { text } = statement;
  if (/^do\b/i.test(text)) {
    const inner = statementsInBlock(text).flatMap(([start, end]) => parse(statement, start, end, values));
    return inner.filter(({ error }) => !error);
  }
  return text.length > LONGEST_PARSED ? [] : parse(statement, 0, text.length, values);
}

function parse(statement: LintStatement, at: number, end: number, values: Readonly<Record<string, string>>): Change[] {
  const text = statement.text.slice(at, end);
  const sql = statement.source.slice(at, end);
  let tree = treeOf(text);
  // A name cannot stand everywhere that a placeholder can, as for a number or a keyword.
  if (typeof tree === "string" && text !== sql) tree = treeOf(fillPlaceholders(sql, values, lexicon));
  if (typeof tree === "string") return [{ statement, at, sql, tree: {}, error: tree }];
  const clauses = trees(tree.AlterTableStmt?.cmds);
  if (clauses.length === 0) return [{ statement, at, sql, tree }];
  const spans = clauseSpans(tokensOf(text, lexicon));
  const head = sql.slice(0, spans[0]?.[0]).replace(/--.*/g, "").trimEnd();
  return clauses.map(({ AlterTableCmd: clause }, index) => {
    const [start, stop] = spans[index] ?? [0, 0];
    return { statement, at: at + start, sql: `${head} ${sql.slice(start, stop)}`, tree, clause };
  });
}

function treeOf(sql: string): Tree | string {
  try {
    return (parseSync(sql) as ParseResult).stmts?.[0]?.stmt ?? {};
  } catch (error) {
    if (hasSqlDetails(error)) return error.message;
    throw error;
  }
}

/** The parser gives clauses no position. They follow the table's name, with commas between them. */
function clauseSpans(tokens: readonly Token[]): [number, number][] {
  let first = tokens.findIndex(
    ({ value }) => !/^(alter|foreign|materialized|table|view|index|sequence|type|if|exists|only)$/i.test(value),
  );
  do first += 2;
  while (tokens[first - 1]?.value === ".");
  const spans: [number, number][] = [];
  let open: [number, number] | undefined;
  let depth = 0;
  for (const { value, start } of tokens.slice(first - 1)) {
    depth += Number(value === "(" || value === "[") - Number(value === ")" || value === "]");
    if (value === "," && depth === 0) open = undefined;
    else if (open) open[1] = start + value.length;
    else {
      open = [start, start + value.length];
      spans.push(open);
    }
  }
  return spans;
}

/** The plain statements of a DO block, whatever conditions stand around them. */
function statementsInBlock(sql: string): [number, number][] {
  const body = tokensOf(sql, lexicon).find(({ kind }) => kind === "body");
  if (!body || /\blanguage\s+'?(?!plpgsql)\w/i.test(sql.replace(body.value, ""))) return [];
  return statementSpans(body, /^(;|begin|then|else|loop) (alter|create|drop|truncate|delete|update|lock)$/i);
}

export function trees(nodes: readonly Node[] | undefined): readonly Tree[] {
  return nodes ?? [];
}

export function treeIn(node: Node | undefined): Tree {
  return node ?? {};
}

export function wordsOf(nodes: readonly Node[] | undefined): string[] {
  return trees(nodes).flatMap((each) => each.String?.sval ?? []);
}

/** Every node of one type, at any depth. */
export function within<Type extends keyof Tree>(root: unknown, type: Type): NonNullable<Tree[Type]>[] {
  if (typeof root !== "object" || root === null) return [];
  return Object.entries(root).flatMap(([key, value]) => [...(key === type ? [value] : []), ...within(value, type)]);
}
