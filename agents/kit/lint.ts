import { setImmediate as nextTurn } from "node:timers/promises";
import type { CommandOf, ResultOf } from "../../protocol/commands.ts";
import { fault } from "../../protocol/errors.ts";
import type { Advice, Finding, RuleName } from "../../protocol/lint.ts";
import type { Task } from "./driver.ts";
import type { Program } from "./program.ts";
import type { Statement } from "./scanner.ts";
import { type StatementList, statementAt, textOf } from "./statement-list.ts";
import { throwIfCancelled } from "./waiting.ts";

/** One statement to judge. */
export interface LintStatement {
  /** Its place in the script's statements, and the number of the transaction that it runs in. */
  readonly index: number;
  readonly unit: number;
  readonly source: string;
  /** The same with each placeholder turned into a name of the same length. */
  readonly text: string;
}

export interface LintPosition {
  readonly statement: LintStatement;
  /** An index into the statement's text. */
  readonly at: number;
}

export interface Hit extends Advice, LintPosition {
  readonly rule: RuleName;
}

/** Is given the scripts in order, and remembers what they make. */
export interface Linter {
  read(statement: LintStatement): Hit[];
  /** Ends a script, with what could only be judged once all of it was read. */
  finish(): Hit[];
}

export type LinterFactory = (placeholders: Readonly<Record<string, string>>) => Promise<Linter>;

/** An engine's rules, which are asked in this order. */
export type LintRules<Context> = Partial<Record<RuleName, (context: Context) => Advice | false | undefined>>;

export function applyRules<Context extends LintPosition>(rules: LintRules<Context>, context: Context): Hit[] {
  return (Object.keys(rules) as RuleName[]).flatMap((rule) => {
    const advice = rules[rule]?.(context);
    return advice ? [{ rule, statement: context.statement, at: context.at, ...advice }] : [];
  });
}

/** Rows of data, which no rule is about. The start of a statement is enough to tell. */
const BULK = /^(?:copy\b|(?:insert|replace)\b(?:(?!\bselect\b).)*?\bvalues\b)/is;
const HEAD_BYTES = 4096;
const YIELD_EVERY = 200;
const NEWLINE = 0x0a;

export async function lint(
  { scripts, from, placeholders }: CommandOf<"Lint">,
  programs: ReadonlyMap<string, Program>,
  makeLinter: LinterFactory | undefined,
  task: Task,
): Promise<ResultOf<"Lint">> {
  if (!makeLinter) throw fault("unsupported", "This agent does not offer Lint.");
  const linter = await makeLinter(placeholders);
  const masks = new Masks();
  const findings: Finding[] = [];
  for (const [script, hash] of scripts.entries()) {
    const program = programs.get(hash);
    if (!program) throw fault("bad_command", `The script ${hash} has not been loaded.`);
    if (program.options.module) continue;
    const { statements, units } = program;
    const hits: Hit[] = [];
    for (const [unit, range] of units.entries()) {
      for (let index = range.from; index < range.to; index += 1) {
        if (index % YIELD_EVERY === 0) await nextTurn();
        throwIfCancelled(task);
        const { start, end } = statementAt(statements, index) as Statement;
        if (BULK.test(textOf(statements, start, Math.min(end, start + HEAD_BYTES)))) continue;
        const source = textOf(statements, start, end);
        hits.push(...linter.read({ index, unit, source, text: masks.put(source) }));
      }
    }
    hits.push(...linter.finish());
    if (script < from || hits.length === 0) continue;
    const locate = locator(statements);
    for (const { rule, harm, rewrite, sql, ...place } of hits) {
      const advice = { harm: masks.lift(harm), rewrite: masks.lift(rewrite), sql: sql && masks.lift(sql) };
      findings.push({ rule, script, ...locate(place), ...advice });
    }
  }
  return { findings, rules: [] };
}

/** Names that stand in for placeholders while SQL is parsed, and are turned back in what is said about it. */
class Masks {
  readonly #written = new Map<string, string>();

  put(sql: string): string {
    return sql.replace(/\$\{([\w.:-]+)\}/g, (written, name: string) => {
      const mask = `_${name.toLowerCase().replace(/\W/g, "_")}_0`;
      this.#written.set(mask, written);
      return mask;
    });
  }

  lift(text: string): string {
    return [...this.#written]
      .sort(([a], [b]) => b.length - a.length)
      .reduce((rest, [mask, written]) => rest.replaceAll(mask, () => written), text);
  }
}

function locator(list: StatementList): (place: LintPosition) => Pick<Finding, "line" | "column" | "reach"> {
  const { bytes } = list;
  const starts = [0];
  for (let at = bytes.indexOf(NEWLINE); at !== -1; at = bytes.indexOf(NEWLINE, at + 1)) starts.push(at + 1);
  const lineAt = (byte: number): number => starts.findLastIndex((start) => start <= byte) + 1;
  return ({ statement: { index, source }, at }) => {
    const { start, end } = statementAt(list, index) as Statement;
    const before = index > 0 ? statementAt(list, index - 1) : undefined;
    const byte = start + Buffer.byteLength(source.slice(0, at));
    const line = lineAt(byte);
    const column = [...textOf(list, starts[line - 1], byte)].length + 1;
    return { line, column, reach: [before ? lineAt(before.end) + 1 : 1, lineAt(end)] };
  };
}
