import { itemsOf, outermost, outlineOf, type Word } from "./words.ts";

/** Stands for a piece of a name that is known only when the program runs. */
export const SOME_NAME = "flotilla_unknown";
/** Stands for any text. Outside quotes, it reads as an object of a database that nobody knows. */
const ANYTHING = `${SOME_NAME}.${SOME_NAME}`;
/** Columns of information_schema that hold no database's name. */
const OBJECT_NAME = /^(table|column|index|constraint|trigger|routine|event|partition)_name$/;
const MOST_TEXTS = 256;
const MOST_STEPS = 10_000;

type Expression = readonly Word[];

/** A place that gives a variable a value. With no words, the value is unknown. */
interface Assignment {
  readonly variable: string;
  readonly value: Expression;
}

/** The texts that the variables of a stored program can hold, as far as its own text and its arguments tell. */
export class Variables {
  readonly #database: string;
  readonly #body: Expression;
  readonly #parameters: Map<string, readonly string[]>;
  readonly #assignments: readonly Assignment[];
  #steps = 0;

  constructor(body: Expression, database: string, parameters: ReadonlyMap<string, readonly string[]> = new Map()) {
    this.#database = database;
    this.#body = body;
    this.#parameters = new Map(parameters);
    this.#assignments = assignmentsIn(body);
  }

  /** Takes what a procedure leaves in an OUT parameter, for which this was the argument. */
  receive(argument: Expression, texts: readonly string[]): void {
    const variable = variableIn(argument);
    if (variable) this.#parameters.set(variable, [...(this.#parameters.get(variable) ?? []), ...texts]);
  }

  /** `open`: the assignments that are being worked out. One that uses its own variable sees only those before it. */
  textsOf(expression: Expression, open: readonly Assignment[] = []): string[] {
    const [first, second] = expression;
    if (!first || ++this.#steps > MOST_STEPS) return [ANYTHING];
    const variable = variableIn(expression);
    if (first.key === "NULL") return [""];
    if (expression.length === 3 && second?.key === ".") return this.textsOf(expression.slice(2), open);
    if (expression.length === (first.key === "@" ? 2 : 1)) {
      return first.key === "'" || !variable ? [first.text] : this.#heldBy(variable, open);
    }
    const outer = outermost(expression);
    const all = (parts: readonly Expression[]): string[][] => parts.map((part) => this.textsOf(part, open));
    if (first.key === "SELECT") return this.textsOf(columnsOf(expression)[0] ?? [], open);
    if (first.key === "CASE") return all(resultsOf(expression)).flat();
    if (first.key === "(" && outer.length === 1) return this.textsOf(expression.slice(1, -1), open);
    if (outer.length === 3 && /^[-+*]$/.test(outer[1]?.key ?? "")) return [SOME_NAME];
    if (second?.key !== "(" || outer.length > 2) return [ANYTHING];
    const inner = expression.slice(2, -1);
    const items = itemsOf(inner);
    if (first.key === "CONCAT") return all(items).reduce(joined);
    if (first.key === "CONCAT_WS")
      return all(items.slice(1).flatMap((item, at) => (at > 0 ? [items[0] ?? [], item] : [item]))).reduce(joined, [""]);
    if (first.key === "GROUP_CONCAT") {
      const values = upTo(inner, /^(ORDER|SEPARATOR)$/).filter(({ key }) => key !== "DISTINCT");
      return all(itemsOf(values)).reduce(joined);
    }
    if (first.key === "REPLACE") return replaced(all(items));
    if (first.key === "IF") return all(items.slice(1)).flat();
    if (/^(IFNULL|COALESCE)$/.test(first.key)) return all(items).flat();
    if (/^(DATABASE|SCHEMA)$/.test(first.key)) return [this.#database];
    return [first.key === "QUOTE" ? "''" : ANYTHING];
  }

  #heldBy(variable: string, open: readonly Assignment[]): string[] {
    const own = this.#assignments.filter((each) => each.variable === variable);
    const current = open.findLast((each) => each.variable === variable);
    const seen = current ? own.slice(0, own.indexOf(current)) : own;
    const texts = seen.flatMap((each) => this.textsOf(each.value, [...open, each]));
    const held = [...new Set([...(this.#parameters.get(variable) ?? []), ...texts])];
    return held.length > 0 ? held : [this.#inColumn(variable)];
  }

  #inColumn(name: string): string {
    const isOwnDatabase = this.#body.some(
      ({ text }, at) =>
        text.toLowerCase() === name && /^= (DATABASE|SCHEMA) \($/.test(outlineOf(this.#body.slice(at + 1, at + 4))),
    );
    if (isOwnDatabase) return this.#database;
    return OBJECT_NAME.test(name) ? SOME_NAME : ANYTHING;
  }
}

/** The expression that gives a PREPARE or an EXECUTE IMMEDIATE its text, if the statement is one. */
export function dynamicSourceIn(statement: Expression): Expression {
  const isKey = (at: number, key: string): boolean => statement[at]?.key === key;
  const at = statement.findIndex(({ key }, at) =>
    key === "FROM" ? isKey(at - 2, "PREPARE") : key === "IMMEDIATE" && isKey(at - 1, "EXECUTE"),
  );
  return at === -1 ? [] : upTo(statement.slice(at + 1), /^(USING|;)$/);
}

/** Every value that SET, DECLARE, INTO or `:=` may give to a variable, in order. */
export function assignmentsIn(body: Expression): Assignment[] {
  return body.flatMap(({ key }, at): Assignment[] => {
    const assigned = (target: Expression, value: Expression): Assignment[] => {
      const variable = variableIn(target);
      return variable ? [{ variable, value }] : [];
    };
    const assignsUserVariable = key === ":" && body[at + 1]?.key === "=" && body[at - 2]?.key === "@";
    if (assignsUserVariable && body[at - 3]?.key !== "SET") return assigned(body.slice(at - 2, at), []);
    if (!/^(SET|DECLARE|INTO)$/.test(key)) return [];
    const rest = upTo(body.slice(at + 1), /^;$/);
    if (key === "INTO") {
      if (/^(INSERT|REPLACE|IGNORE)$/.test(body[at - 1]?.key ?? "")) return [];
      const columns = columnsOf(queryBefore(body, at));
      const targets = itemsOf(upTo(rest, /^(FROM|VALUES?|SELECT|SET)$/));
      return targets.flatMap((target, index) => assigned(target, columns[index] ?? []));
    }
    const after = (words: Expression, mark: RegExp): Expression => words.slice(upTo(words, mark).length + 1);
    return itemsOf(rest).flatMap((item) => {
      const value = key === "SET" ? after(item, /^=$/) : after(rest, /^DEFAULT$/);
      return value.length > 0 ? assigned(item, value) : [];
    });
  });
}

/** The query whose row an INTO takes: its own statement's, or that of the cursor that it fetches from. */
function queryBefore(body: Expression, into: number): Expression {
  const statement = body.slice(body.findLastIndex(({ key }, at) => key === ";" && at < into) + 1, into);
  const verb = outermost(statement).findLast(({ key }) => key === "SELECT" || key === "FETCH");
  if (verb?.key !== "FETCH") return verb ? statement.slice(statement.indexOf(verb)) : [];
  const cursor = statement.at(-1)?.text.toLowerCase();
  const declared = body.findLastIndex(
    ({ key }, at) => at < into && key === "CURSOR" && body[at - 1]?.text.toLowerCase() === cursor,
  );
  return declared === -1 ? [] : upTo(body.slice(declared + 2), /^;$/);
}

/** What a SELECT gives, without the aliases. None for a UNION. */
function columnsOf(query: Expression): Expression[] {
  if (query[0]?.key !== "SELECT" || outermost(query).some(({ key }) => key === "UNION")) return [];
  const list = upTo(query.slice(query[1]?.key === "DISTINCT" ? 2 : 1), /^FROM$/);
  return itemsOf(list).map((column) => upTo(column, /^AS$/));
}

/** What follows each THEN and ELSE of a CASE. */
function resultsOf(expression: Expression): Expression[] {
  return outermost(expression)
    .filter(({ key }) => key === "THEN" || key === "ELSE")
    .map((word) => upTo(expression.slice(expression.indexOf(word) + 1), /^(WHEN|ELSE|END)$/));
}

function replaced([texts = [], olds = [], news = []]: readonly string[][]): string[] {
  const [old = SOME_NAME] = olds;
  if (olds.length > 1 || old.includes(SOME_NAME) || texts.length * news.length > MOST_TEXTS) return [ANYTHING];
  return texts.flatMap((text) => news.map((replacement) => text.split(old).join(replacement)));
}

function variableIn([first, second]: Expression): string | undefined {
  if (first?.key === "@") return `@${second?.text.toLowerCase()}`;
  return first?.isName ? first.text.toLowerCase() : undefined;
}

function joined(starts: readonly string[], ends: readonly string[]): string[] {
  if (starts.length * ends.length > MOST_TEXTS) return [ANYTHING];
  return starts.flatMap((start) => ends.map((end) => start + end));
}

/** The words before the first such one that is in no parentheses. */
export function upTo(words: Expression, end: RegExp): Expression {
  const last = outermost(words).find(({ key }) => end.test(key));
  return last ? words.slice(0, words.indexOf(last)) : words;
}
