import { setImmediate as breathe } from "node:timers/promises";
import type { CommandOf, ResultOf } from "../../protocol/commands.ts";
import { fault } from "../../protocol/errors.ts";
import type { Advice, Finding, RuleName } from "../../protocol/lint.ts";
import type { Task } from "./driver.ts";
import { type Listing, statementAt, textOf } from "./listing.ts";
import type { Program } from "./program.ts";
import type { Statement } from "./scanner.ts";
import { throwIfCancelled } from "./waiting.ts";

/** One statement to judge. */
export interface Passage {
  /** Its place in the script's listing, and the number of the transaction that it runs in. */
  readonly index: number;
  readonly unit: number;
  readonly source: string;
  /** The same with each placeholder turned into a name of the same length. */
  readonly text: string;
}

export interface Place {
  readonly passage: Passage;
  /** An index into the passage's text. */
  readonly at: number;
}

export interface Hit extends Advice, Place {
  readonly rule: RuleName;
}

/** Is given the scripts in order, and remembers what they make. */
export interface Linter {
  read(passage: Passage): Hit[];
  /** Ends a script, with what could only be judged once all of it was read. */
  finish(): Hit[];
}

export type LinterFactory = (placeholders: Readonly<Record<string, string>>) => Promise<Linter>;

/** A row of an engine's table of rules. */
export type LintRule<Subject> = readonly [RuleName, (subject: Subject) => Advice | false | undefined];

export function judge<Subject extends Place>(rules: readonly LintRule<Subject>[], subject: Subject): Hit[] {
  return rules.flatMap(([rule, check]) => {
    const advice = check(subject);
    return advice ? [{ rule, passage: subject.passage, at: subject.at, ...advice }] : [];
  });
}

/** Rows of data, which no rule is about. The start of a statement is enough to tell. */
const BULK = /^(?:copy\b|(?:insert|replace)\b(?:(?!\bselect\b).)*?\bvalues\b)/is;
const HEAD_BYTES = 4096;
const BREATHE_EVERY = 200;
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
        if (index % BREATHE_EVERY === 0) await breathe();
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

function locator(listing: Listing): (place: Place) => Pick<Finding, "line" | "column" | "reach"> {
  const { bytes } = listing;
  const starts = [0];
  for (let at = bytes.indexOf(NEWLINE); at !== -1; at = bytes.indexOf(NEWLINE, at + 1)) starts.push(at + 1);
  const lineAt = (byte: number): number => starts.findLastIndex((start) => start <= byte) + 1;
  return ({ passage: { index, source }, at }) => {
    const { start, end } = statementAt(listing, index) as Statement;
    const before = index > 0 ? statementAt(listing, index - 1) : undefined;
    const byte = start + Buffer.byteLength(source.slice(0, at));
    const line = lineAt(byte);
    const column = [...textOf(listing, starts[line - 1], byte)].length + 1;
    return { line, column, reach: [before ? lineAt(before.end) + 1 : 1, lineAt(end)] };
  };
}
