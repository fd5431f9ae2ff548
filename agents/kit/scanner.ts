import { fault } from "../../protocol/errors.ts";
import type { ScriptOptions } from "../../protocol/model.ts";
import { positionAt } from "../../protocol/position.ts";
import type { Dialect, Traits } from "./dialect.ts";
import { endOfLine, Tokens } from "./tokens.ts";

export interface Span {
  readonly start: number;
  readonly end: number;
}

/** From a statement's first token to its last, without the semicolon. */
export interface Statement extends Span {
  readonly traits: Traits;
  readonly data?: Span;
}

const HEAD_TOKENS = 20;
/** Longer than any keyword. It keeps a head short, however long the names in it are. */
const HEAD_WORD_LENGTH = 64;
const ORDINARY: Traits = {};
const END_OF_DATA = /\n\\\.(?=\n|$)/g;

/** Splits a script into statements, in time linear in its length. */
export function* scan(text: string, dialect: Dialect, options: ScriptOptions = {}): Generator<Statement> {
  const tokens = new Tokens(text, dialect.lexicon);
  while (tokens.next()) {
    if (tokens.kind === "symbol" && tokens.value === ";") continue;
    if (tokens.kind === "symbol" && tokens.value === dialect.shellCommand?.mark) {
      skipShellCommand(text, tokens, dialect.shellCommand);
      continue;
    }
    const { start } = tokens;
    const { end, head } = readStatement(text, tokens, dialect);
    const rule = dialect.rules.find(([pattern]) => pattern.test(head))?.[1] ?? ORDINARY;
    const traits = typeof rule === "function" ? rule(text.slice(start, end), options) : rule;
    yield { start, end, traits, data: traits.inlineData ? readData(text, tokens) : undefined };
  }
}

/** Reads from the current token to the semicolon that ends the statement, or to the end of the text. */
function readStatement(text: string, tokens: Tokens, dialect: Dialect): { end: number; head: string } {
  const [opener, secondOpener] = dialect.bodyOpener ?? [];
  const head: string[] = [];
  const mayHaveBody = headToken(tokens) === "CREATE";
  let end = tokens.end;
  let depth = 0;
  let inBody = false;
  let atInnerStart = false;
  let previous = "";
  do {
    const symbol = tokens.kind === "symbol" ? text.charAt(tokens.start) : "";
    if (symbol === ";" && depth === 0 && !inBody) break;
    if (symbol === "(" || symbol === "{") depth += 1;
    else if ((symbol === ")" || symbol === "}") && depth > 0) depth -= 1;
    end = tokens.end;
    if (head.length >= HEAD_TOKENS && !mayHaveBody) continue;

    const token = headToken(tokens);
    if (head.length < HEAD_TOKENS) head.push(token);
    if (inBody) {
      inBody = !(atInnerStart && token === "END");
      atInnerStart = token === ";";
    } else if (depth === 0 && (secondOpener ? previous === opener && token === secondOpener : token === opener)) {
      inBody = atInnerStart = dialect.hasBody?.test(head.join(" ")) ?? false;
    }
    previous = token;
  } while (tokens.next());
  return { end, head: head.join(" ") };
}

function headToken(tokens: Tokens): string {
  if (tokens.kind === "word" || tokens.kind === "symbol") return tokens.value.slice(0, HEAD_WORD_LENGTH).toUpperCase();
  return tokens.kind === "name" ? '"' : "'";
}

function skipShellCommand(text: string, tokens: Tokens, shellCommand: NonNullable<Dialect["shellCommand"]>): void {
  tokens.end = endOfLine(text, tokens.start);
  if (shellCommand.ignored?.test(tokens.value)) return;
  const [command] = tokens.value.split(/\s/);
  const message = `${command} is a command for ${shellCommand.shell}, not SQL.`;
  throw fault("invalid_migration", message, positionAt(text, tokens.start));
}

function readData(text: string, tokens: Tokens): Span {
  const start = endOfLine(text, tokens.end) + 1;
  const refuse = (message: string): Error => fault("invalid_migration", message, positionAt(text, tokens.start));
  if (!/^\s*(--|$)/.test(text.slice(tokens.end, start))) throw refuse("Only its data may follow this statement.");
  END_OF_DATA.lastIndex = start - 1;
  const last = END_OF_DATA.exec(text);
  if (!last) throw refuse("The data after this statement never ends with a line `\\.`.");
  tokens.end = END_OF_DATA.lastIndex;
  return { start, end: last.index + 1 };
}
