// What a file's text says that it makes and drops. A plan is made before anything runs, and must come out the same after
// a kill, so no server can be asked. Strings are read too, for dynamic SQL and code, but not where they are data.

/** An object that a file makes, or a setting that it gives to one: a grant, a comment, an owner. */
export interface Definition {
  readonly kind: string;
  /** Without its schema. A setting has none. */
  readonly name?: string;
  /** The table or view that it is a part of. */
  readonly on?: string;
  /** The words of its statement. */
  readonly mentions: ReadonlySet<string>;
  /** Those of them that stand where a table or view can, and where a function can. A column may have the same name. */
  readonly relations?: ReadonlySet<string>;
  readonly functions?: ReadonlySet<string>;
}

export interface Drop {
  readonly kind: string;
  /** Undefined where it could be anything: the name is computed, or the object holds others, as a schema does. */
  readonly name?: string;
  readonly on?: string;
  readonly cascade: boolean;
}

export interface Footprint {
  readonly definitions: readonly Definition[];
  readonly drops: readonly Drop[];
}

/** With its place in the text. */
type Placed<T> = T & { readonly index: number };

interface Alteration {
  readonly table: string | undefined;
  readonly actions: string;
}

const pattern = (source: TemplateStringsArray, ...parts: string[]): RegExp =>
  new RegExp(String.raw(source, ...parts), "gu");

const PART = String.raw`(?:"[^"\n]+"|\x60[^\x60\n]+\x60|\[[^\]\n]+\]|(?:\$\{[^}\n]*\}|[\p{L}\p{N}_$%])+)`;
const NAME = String.raw`${PART}(?:\s*\.\s*${PART})*`;
const KINDS =
  "view|table|function|procedure|routine|aggregate|trigger|policy|rule|index|event|field|statistics|type|domain|sequence|collation|operator|cast|schema|extension|owned";
const MODIFIERS = String.raw`or|replace|temp|temporary|global|local|unlogged|materialized|recursive|foreign|virtual|unique|fulltext|spatial|constraint|(?:algorithm|definer)\s*=\s*\S+|sql\s+security\s+\w+`;
/** The rest of a statement. The bound keeps data that has no semicolons from costing quadratic time. */
const REST = "(?=([^;]{0,2000}))";
const IF_EXISTS = String.raw`(?:concurrently\s+)?(?:if\s+(?:not\s+)?exists\s+|overwrite\s+)?`;

const COMMENT = String.raw`--.*|\/\*(?!m?!)[\s\S]*?\*\/`;
/** The start of a statement whose strings are rows or remarks. */
const DATA = String.raw`\b(?:(?:insert|replace|merge)\s+(?:or\s+\w+\s+|ignore\s+)?into|update\s+\S+\s+set|delete\s+from|comment(?=\s+(?:on\b|')|\s*=))\b`;
/** A value between dollar quotes or, as MySQL and code write it, double ones. */
const QUOTED_VALUE = String.raw`(?=[$"])(?<=(?:[(,=]|\bis|\bselect)\s*)(?<tag>\$[a-z_]*\$|"(?=[^"\n]*"))[\s\S]*?\k<tag>`;
const TOKEN = pattern`('[^']*')|(${COMMENT})|(${DATA})|${QUOTED_VALUE}|;|\b(?:create|drop|alter|await)\s|\b(?:query|exec|prepare)(?=\()`;
/** The rows that follow `COPY ... FROM stdin`, as pg_dump writes them. */
const COPIED_ROWS = /(\bfrom\s+stdin\b[^;]{0,200};)[\s\S]*?\n\\\./g;
/** An escaped or a stray quote makes a string seem to run on, over the statements after it. */
const RUNS_ON = /;\s*\n\s*(create|drop|alter)\s/;
const AS_RELATION = pattern`(?:\b(?:from|join|table|only)\b|::|,)[\s(]*(?=(${NAME}))`;
const AS_FUNCTION = pattern`(?<![\p{L}\p{N}_$%])(${PART})\s*\(`;
const ROUTINE = pattern`(\bcreate\s+(?:or\s+replace\s+)?(?:function|procedure)\s+(${NAME})[^;]*?)(\$\w*\$)([\s\S]*?)\3`;
const CALL = pattern`\b(?:select|call|perform|from)\s+(${NAME})\s*\(`;
const CREATE = pattern`\b(?:create|define)\s+((?:(?:${MODIFIERS})\s+)*)(${KINDS})\s+${IF_EXISTS}(${NAME})?`;
const SETTING = pattern`\b(?:(?:grant|revoke)(?=[^;]{0,2000}\bon\s[^;]{0,2000}\b(?:to|from)\s)|comment\s+on|security\s+label|alter\s+(?:materialized\s+)?(?:${KINDS}))\s[^;]*`;
const DROP = pattern`\b(?:drop|remove)\s+(?:materialized\s+|foreign\s+)?(${KINDS})\s+${IF_EXISTS}${REST}`;
const ALTER = pattern`\balter\s+(?:materialized\s+)?(?:table|view)\s+${IF_EXISTS}(?:only\s+)?(${NAME})${REST}`;
const DROP_PART = pattern`\bdrop\s+(?!not\s|default\b|identity\b|expression\b)(?:(column|constraint)\s+)?${IF_EXISTS}(${NAME})(\s+cascade\b)?`;
/** `ALTER TABLE a RENAME TO b`, and each pair of `RENAME TABLE a TO b, c TO d`. */
const RENAME = pattern`(?:\btable\s+${IF_EXISTS}|,\s*)(${NAME})\s+(?:rename\s+)?to\s+(${NAME})`;
const REPLACE_TABLE = pattern`\bcreate\s+or\s+replace\s+table\s+(${NAME})`;
const CASCADE = /(?<!\b(?:delete|update)\s+)\bcascade\b/;
const STARTS_WITH_NAME = new RegExp(`^${PART}`, "u");
/** By `format`, by a template literal, or by joining strings. */
const COMPUTED = /%|^\$\{[^}]*\}(?![\w.])|^\S*['"]\s*(\|\||\+)/;
const ARGUMENTS = /\([^()]*(\([^()]*\)[^()]*)*\)/g;
const LISTED = pattern`(?:^|,)\s*(${NAME})`;
const OWNER = pattern`\b(?:on\s+(?:select|insert|update|delete)\s+to|on)\s+(?:table\s+|only\s+)?(${NAME})`;
const LAST_PART = new RegExp(`${PART}$`, "u");
const NEXT_STATEMENT = /\b(?:create|define|drop|alter|grant|insert\s+into)\s/g;

/** Kinds that share a namespace. */
const FAMILIES: Readonly<Record<string, string>> = {
  procedure: "function",
  routine: "function",
  aggregate: "function",
  domain: "type",
};
const PARTS_OF_TABLES: readonly string[] = ["trigger", "policy", "rule", "index", "event", "field"];
/** Kinds that use others only in queries and expressions. */
const OF_EXPRESSIONS: readonly string[] = ["view", "index", "trigger", "policy"];
const NOT_NAMED_BY_DEPENDENTS: readonly string[] = ["schema", "extension", "owned", "operator", "cast"];

export function wordsOf(text: string): string[] {
  return text.match(/[\p{L}\p{N}_$]+|\*/gu) ?? [];
}

/** The text in lower case, without comments and data, and apart from it its routines' bodies, which run only when called. */
export function splitRoutines(text: string): { rest: string; bodies: [name: string, body: string][] } {
  const bodies: [string, string][] = [];
  const rest = withoutData(text.toLowerCase())
    .replaceAll("\\", "")
    .replace(ROUTINE, (_, head: string, name: string, _quote, body: string) => {
      bodies.push([bare(name) ?? "", body]);
      return head;
    });
  return { rest, bodies };
}

function withoutData(text: string): string {
  let inData = false;
  return text
    .replace(COPIED_ROWS, "$1")
    .replace(TOKEN, (token, string?: string, comment?: string, data?: string, tag?: string) => {
      if (comment !== undefined) return " ";
      if (string !== undefined) return inData && !RUNS_ON.test(string) ? "''" : token;
      if (tag !== undefined) return inData ? "''" : tag + withoutData(token.slice(tag.length, -tag.length)) + tag;
      inData = data !== undefined;
      return token;
    });
}

export function callsIn(text: string): string[] {
  return [...text.matchAll(CALL)].flatMap(([, name]) => bare(name) ?? []);
}

/** Takes text as `splitRoutines` gives it. */
export function footprintOf(text: string): Footprint {
  const alterations = [...text.matchAll(ALTER)].map(({ 1: table, 2: actions = "" }) => ({
    table: bare(table),
    actions,
  }));
  const dropped = objectsDropped(text);
  const made = objectsMade(text);
  // A table that a file makes and then drops is its own scratch work.
  const isScratch = ({ kind, name, index }: Placed<Definition>): boolean =>
    kind === "table" && dropped.some((drop) => drop.kind === kind && drop.name === name && drop.index > index);
  const settings = [...text.matchAll(SETTING)].map(([statement]) => ({
    kind: "setting",
    mentions: new Set(wordsOf(statement)),
  }));
  const replaced = [...text.matchAll(REPLACE_TABLE)].map(([, name]) => ({
    kind: "table",
    name: bare(name),
    cascade: false,
  }));
  return {
    definitions: [...made.filter((each) => !isScratch(each)), ...settings],
    drops: [...dropped, ...replaced, ...alterations.flatMap(partsDropped)],
  };
}

function objectsMade(text: string): Placed<Definition>[] {
  return [...text.matchAll(CREATE)]
    .filter(([, modifiers = ""]) => !/\btemp(orary)?\b/.test(modifiers))
    .map(({ 0: head, 2: kind = "", 3: name, index }) => {
      NEXT_STATEMENT.lastIndex = index + head.length;
      // A table stays when what it mentions goes.
      const statement = kind === "table" ? "" : text.slice(index, NEXT_STATEMENT.exec(text)?.index);
      const on = PARTS_OF_TABLES.includes(kind) ? ownerIn(statement) : undefined;
      const mentions = new Set(wordsOf(statement));
      return { kind: FAMILIES[kind] ?? kind, name: bare(name), on, mentions, ...usesIn(kind, statement), index };
    });
}

function usesIn(kind: string, statement: string): Pick<Definition, "relations" | "functions"> {
  if (!OF_EXPRESSIONS.includes(kind)) return {};
  const found = (text: string, place: RegExp): Set<string> =>
    new Set([...text.matchAll(place)].flatMap(([, name]) => wordsOf(bare(name) ?? "")));
  // Before the first FROM, what follows a comma is a column.
  const [clauses = ""] = /\b(from|table)\b[\s\S]*/.exec(statement) ?? [];
  return { relations: found(clauses, AS_RELATION), functions: found(statement, AS_FUNCTION) };
}

function objectsDropped(text: string): Placed<Drop>[] {
  // What hangs on a table goes with it when it is renamed, and then dropped.
  const renames = [...text.matchAll(RENAME)].map(([, from, to]) => ({ from: bare(from), to: bare(to) }));
  const formerNames = (name: string | undefined): (string | undefined)[] =>
    renames.filter(({ to }) => to === name).map(({ from }) => from);
  return [...text.matchAll(DROP)].flatMap(({ 1: kind = "", 2: rest = "", index }) => {
    const on = PARTS_OF_TABLES.includes(kind) ? ownerIn(rest) : undefined;
    const names = NOT_NAMED_BY_DEPENDENTS.includes(kind) ? [undefined] : namesListed(rest);
    return [...names, ...names.flatMap(formerNames)].map((name) => ({
      kind: FAMILIES[kind] ?? kind,
      name,
      on,
      cascade: CASCADE.test(rest),
      index,
    }));
  });
}

/** The names in `a, b(int, text), c`. One that is computed is undefined. */
function namesListed(list: string): (string | undefined)[] {
  if (COMPUTED.test(list) || !STARTS_WITH_NAME.test(list)) return [undefined];
  return [...list.replace(ARGUMENTS, "").matchAll(LISTED)].map(([, name]) => bare(name));
}

function partsDropped({ table, actions }: Alteration): Drop[] {
  return [...actions.matchAll(DROP_PART)].map(([, kind = "column", name, cascade]) => ({
    kind,
    name: bare(name),
    on: table,
    cascade: cascade !== undefined,
  }));
}

function ownerIn(statement: string): string | undefined {
  const [first] = statement.matchAll(OWNER);
  return bare(first?.[1]);
}

function bare(name: string | undefined): string | undefined {
  return name && LAST_PART.exec(name)?.[0].replace(/^["`[]|["`\]]$/g, "");
}
