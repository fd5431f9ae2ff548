import { fault } from "../../protocol/errors.ts";
import type { ScriptOptions } from "../../protocol/model.ts";
import { positionAt } from "../../protocol/position.ts";
import type { BodyReader, Dialect, Traits } from "./dialect.ts";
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
    if (tokens.kind === "delimiter" || (tokens.kind === "symbol" && tokens.value === ";")) continue;
    if (dialect.delimiterCommand && headToken(tokens) === dialect.delimiterCommand) {
      changeDelimiter(text, tokens);
      continue;
    }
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

/** Reads from the current token to the semicolon or delimiter that ends the statement, or to the end of the text. */
function readStatement(text: string, tokens: Tokens, dialect: Dialect): { end: number; head: string } {
  const { start } = tokens;
  const head: string[] = [];
  let reader: BodyReader | undefined;
  let end = tokens.end;
  let depth = 0;
  let inBody = false;
  do {
    if (tokens.kind === "delimiter") return { end, head: head.join(" ") };
    const symbol = tokens.kind === "symbol" ? text.charAt(tokens.start) : "";
    const isTopLevel = depth === 0 && !inBody;
    if (symbol === ";" && isTopLevel && !(tokens.delimiter && dialect.hasBody?.test(head.join(" ")))) break;
    if (symbol === "(" || symbol === "{") depth += 1;
    else if ((symbol === ")" || symbol === "}") && depth > 0) depth -= 1;
    end = tokens.end;
    if ((head.length >= HEAD_TOKENS && !reader) || tokens.kind === "mark") continue;

    const token = headToken(tokens);
    if (head.length === 0) reader = bodyReader(token, head, dialect);
    if (head.length < HEAD_TOKENS) head.push(token);
    if (reader) inBody = reader(token, depth);
  } while (tokens.next());
  if (inBody && dialect.delimiterCommand && !tokens.delimiter) {
    throw fault("invalid_migration", "The body of this statement never ends.", {
      ...positionAt(text, start),
      hint: `If it does, mark its end with ${dialect.delimiterCommand}.`,
    });
  }
  return { end, head: head.join(" ") };
}

/** `head` grows as the statement is read. */
function bodyReader(first: string, head: readonly string[], { bodyOpener, hasBody }: Dialect): BodyReader | undefined {
  if (typeof bodyOpener === "function") return bodyOpener(first);
  if (!bodyOpener || first !== "CREATE") return undefined;
  const [opener, secondOpener] = bodyOpener;
  let inBody = false;
  let atInnerStart = false;
  let previous = "";
  return (token, depth) => {
    if (inBody) {
      inBody = !(atInnerStart && token === "END");
      atInnerStart = token === ";";
    } else if (depth === 0 && (secondOpener ? previous === opener && token === secondOpener : token === opener)) {
      inBody = atInnerStart = hasBody?.test(head.join(" ")) ?? false;
    }
    previous = token;
    return inBody;
  };
}

function changeDelimiter(text: string, tokens: Tokens): void {
  const lineEnd = endOfLine(text, tokens.end);
  const [, , delimiter] =
    /^[ \t]+(['"`]?)([^\s\\'"`]+)\1\s*(?:(?<=\s)(?:--|#).*)?$/.exec(text.slice(tokens.end, lineEnd)) ?? [];
  if (!delimiter) {
    const message = `${tokens.value} must be followed by one delimiter, and then the end of the line.`;
    throw fault("invalid_migration", message, positionAt(text, tokens.start));
  }
  tokens.delimiter = delimiter === ";" ? undefined : delimiter;
  tokens.end = lineEnd;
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
