import type { Word } from "./words.ts";

/**
 * `use`: it becomes the current database. `write`: it, or something in it, is changed or called. `read`: any other
 * object in it is named. `drop`: the database itself is dropped.
 * `unsure`: the name stands before a dot in an expression, where it is a table's as a rule.
 */
type Role = "use" | "write" | "drop" | "read" | "unsure";

/** A place where a statement names a database. */
export interface Reference {
  readonly database: string;
  readonly role: Role;
  /** The name after the dot. None, if the database itself is meant. */
  readonly object?: string;
  readonly start: number;
  readonly end: number;
}

/** What a name would be here. A `joined` table of an UPDATE or DELETE is written only if the statement picks it. */
type Due = "write" | "read" | "joined" | "picked";

/** One level of parentheses. */
interface Level {
  /** The word before the parenthesis. */
  readonly opener: string;
  /** What is due after a comma. */
  list?: Due;
}

const FILLER = /^(LOW_PRIORITY|HIGH_PRIORITY|DELAYED|IGNORE|QUICK|INTO|IF|NOT|EXISTS|BODY|ONLY|LATERAL)$/;
const OBJECT = /^(TABLES?|VIEW|TRIGGER|PROCEDURE|FUNCTION|EVENT|SEQUENCE|PACKAGE)$/;
const CHANGES = /^(CREATE|ALTER|DROP|RENAME|TRUNCATE|LOAD|OPTIMIZE|REPAIR)$/;
const LOOKS = /^(SHOW|LOCK|CHECK|CHECKSUM|ANALYZE|FLUSH|INSERT|REPLACE)$/;
const ENDS_LIST = /^(WHERE|SET|GROUP|ORDER|HAVING|LIMIT|SELECT|WINDOW|INTO|VALUES|RETURNING|DUPLICATE)$/;
/** After these, INSERT, UPDATE and DELETE begin no statement. */
const BEFORE_CLAUSE = /^(BEFORE|AFTER|ON|OR|FOR|KEY)$/;
const FUNCTION_WITH_FROM = /^(EXTRACT|TRIM|SUBSTRING|SUBSTR|MID)$/;
const DATABASE_OPTION = /^(DEFAULT|CHARACTER|CHARSET|COLLATE|COMMENT|ENCRYPTION|READ)$/;

/** Every database that a statement names, in its body too, and what it does there. */
export function referencesIn(words: readonly Word[]): Reference[] {
  return statementsIn(words).flatMap((statement) => new Reader(statement).read());
}

/** Cuts at every semicolon. */
export function statementsIn(words: readonly Word[]): Word[][] {
  const statements: Word[][] = [[]];
  for (const word of words) {
    if (word.key === ";") statements.push([]);
    else statements.at(-1)?.push(word);
  }
  return statements;
}

/** The names with no database before them that one statement writes to or calls. */
export function bareWritesIn(statement: readonly Word[]): string[] {
  const reader = new Reader(statement);
  reader.read();
  return reader.bareWrites();
}

/** Reads up to one semicolon. */
class Reader {
  readonly #words: readonly Word[];
  readonly #found: Reference[] = [];
  readonly #outer: Level[] = [];
  /** The joined tables that have a database, by the name that the statement calls each. */
  readonly #joined = new Map<string, number>();
  /** The same for those that have none. */
  readonly #bareJoined = new Map<string, string>();
  readonly #bareWritten: string[] = [];
  readonly #picked = new Set<string>();
  #level: Level = { opener: "" };
  #due: Due | undefined;
  /** What is due after the next ON, which then starts no condition. */
  #afterOn: Due | undefined;
  #verb = "";
  /** The kind of thing that is created or dropped. */
  #object = "";
  #firstJoined: string | undefined;

  constructor(words: readonly Word[]) {
    this.#words = words;
  }

  read(): Reference[] {
    for (let at = 0; at < this.#words.length; at += 1) {
      if (this.#words[at]?.isName && this.#key(at + 1) === "." && this.#key(at - 1) !== "@") at = this.#qualified(at);
      else this.#due = this.#dueAfter(at);
    }
    for (const [alias, at] of this.#joined) this.#add(at, this.#picked.has(alias) ? "write" : "read");
    return this.#found.sort((a, b) => a.start - b.start);
  }

  /** Call after `read`. */
  bareWrites(): string[] {
    return [...this.#bareWritten, ...[...this.#picked].flatMap((alias) => this.#bareJoined.get(alias) ?? [])];
  }

  /** Takes `a.b` or `a.b.c`, and gives the index of its last word. */
  #qualified(at: number): number {
    const last = this.#key(at + 3) === "." ? at + 4 : at + 2;
    const due = this.#due;
    this.#due = undefined;
    if (due === "joined") {
      const alias = this.#aliasOf(last);
      this.#firstJoined ??= alias;
      this.#joined.set(this.#joined.has(alias) ? `${alias} ${at}` : alias, at);
    } else if (due === "picked") {
      const isTable = this.#verb === "DELETE" && this.#key(last) !== "*";
      this.#picked.add(this.#text(isTable ? last : last - 2));
      this.#add(at, isTable || last > at + 2 ? "read" : "unsure");
    } else {
      this.#add(at, due ?? (last > at + 2 || this.#key(last + 1) === "(" ? "read" : "unsure"));
    }
    return last;
  }

  #aliasOf(table: number): string {
    const at = this.#key(table + 1) === "AS" ? table + 2 : table + 1;
    const isKeyword =
      /^(SET|ON|USING|WHERE|JOIN|INNER|CROSS|LEFT|RIGHT|NATURAL|STRAIGHT_JOIN|USE|FORCE|IGNORE|PARTITION|FOR)$/;
    return this.#text(this.#words[at]?.isName && !isKeyword.test(this.#key(at)) ? at : table);
  }

  #dueAfter(at: number): Due | undefined {
    const [before, key, after] = [this.#key(at - 1), this.#key(at), this.#key(at + 1)];
    const level = this.#level;
    if (key === "(") return this.#open(before === "=" ? this.#key(at - 2) : before);
    if (key === ")") this.#level = this.#outer.pop() ?? level;
    if (key === ",") return level.list;
    if (key === "ON") return this.#takeAfterOn();
    if (/^(GRANT|REVOKE)$/.test(key)) [this.#verb, this.#afterOn] = ["GRANT", "read"];
    if (this.#verb === "GRANT") return OBJECT.test(key) ? this.#due : undefined;
    if (this.#due && FILLER.test(key)) return this.#due;
    if (ENDS_LIST.test(key) && before !== "CHARACTER") {
      const assigns = key === "SET" && level.list === "joined";
      if (key === "SELECT" && this.#outer.length === 0) this.#verb = key;
      return this.#list(assigns ? "picked" : undefined);
    }
    if (key === "USE" && !/^(INDEX|KEY)$/.test(after)) this.#add(at + 1, "use");
    if (/^(DATABASE|SCHEMA)$/.test(key) && /^(CREATE|ALTER|DROP|REPLACE)$/.test(before)) this.#database(at + 1);
    const due = this.#dueAfterVerb(before, key, after) ?? this.#dueInClause(before, key, after);
    if (!due && this.#words[at]?.isName) this.#bare(at);
    return due;
  }

  #dueAfterVerb(before: string, key: string, after: string): Due | undefined {
    if (after === "(" && key !== "UPDATE") return undefined;
    if (/^(INSERT|REPLACE|UPDATE|DELETE)$/.test(key)) {
      if (BEFORE_CLAUSE.test(before) || this.#verb === "LOAD") return undefined;
      this.#verb = key;
      if (key === "UPDATE") return this.#list("joined");
      return key === "DELETE" ? this.#list("picked") : "write";
    }
    if ((CHANGES.test(key) || LOOKS.test(key)) && this.#verb !== "SHOW") this.#verb = key;
    if (/^(CALL|TRUNCATE|RENAME)$/.test(key)) return "write";
    return /^(HANDLER|DESCRIBE)$/.test(key) ? "read" : undefined;
  }

  #dueInClause(before: string, key: string, after: string): Due | undefined {
    const { list, opener } = this.#level;
    const verb = this.#verb;
    const defines = /^(CREATE|DROP)$/.test(verb) && this.#outer.length === 0;
    if (defines && /^(INDEX|TRIGGER)$/.test(key)) this.#afterOn = "write";
    if (OBJECT.test(key)) {
      if (defines) this.#object = key;
      const due = CHANGES.test(verb) ? "write" : "read";
      const takesList = before === verb && /^(TABLES?|VIEW|SEQUENCE)$/.test(key) && !/^(CREATE|ALTER)$/.test(verb);
      return takesList ? this.#list(due) : due;
    }
    if (key === "FROM" && !FUNCTION_WITH_FROM.test(opener) && before !== "DISTINCT") {
      if (list !== "picked") return this.#list("read");
      return this.#list(/^(DELETE|LOW_PRIORITY|QUICK|IGNORE|HISTORY)$/.test(before) ? "write" : "joined");
    }
    if (key === "USING" && verb === "DELETE" && after !== "(") return this.#list("read");
    if (/^(STRAIGHT_)?JOIN$/.test(key)) return list;
    if (/^(TO|AS)$/.test(key) && verb === "RENAME") return "write";
    const createsTable = verb === "CREATE" && this.#object === "TABLE";
    const copies = key === "LIKE" && createsTable && (this.#outer.length === 0 || before === "(");
    const namesSequence = key === "FOR" && before === "VALUE";
    return copies || namesSequence || key === "REFERENCES" ? "read" : undefined;
  }

  /** Takes a name with no dot. A column that is assigned without its table is the first table's. */
  #bare(at: number): void {
    if (this.#due === "write") this.#bareWritten.push(this.#text(at));
    if (this.#due === "joined") {
      this.#firstJoined ??= this.#aliasOf(at);
      this.#bareJoined.set(this.#aliasOf(at), this.#text(at));
    }
    if (this.#due === "picked") this.#picked.add(this.#verb === "DELETE" ? this.#text(at) : (this.#firstJoined ?? ""));
  }

  #database(from: number): void {
    let at = from;
    while (/^(IF|NOT|EXISTS)$/.test(this.#key(at))) at += 1;
    const access = this.#verb === "SHOW" ? "read" : "write";
    const role = /^(DROP|REPLACE)$/.test(this.#key(from - 2)) ? "drop" : access;
    if (!DATABASE_OPTION.test(this.#key(at))) this.#add(at, role);
  }

  #open(opener: string): Due | undefined {
    const nestsJoin = this.#due === "read" || this.#due === "joined";
    const inherited = nestsJoin ? this.#level.list : undefined;
    const list = opener === "UNION" ? "read" : inherited;
    this.#outer.push(this.#level);
    this.#level = { opener, list };
    if (opener === "SETVAL") return "write";
    return /^(NEXTVAL|LASTVAL)$/.test(opener) ? "read" : list;
  }

  #takeAfterOn(): Due | undefined {
    const due = this.#afterOn;
    this.#afterOn = undefined;
    return due;
  }

  #list(due: Due | undefined): Due | undefined {
    this.#level.list = due;
    return due;
  }

  #add(at: number, role: Role): void {
    const word = this.#words[at];
    const object = this.#key(at + 1) === "." ? this.#text(at + 2) : undefined;
    if (word?.isName) this.#found.push({ database: word.text, role, object, start: word.start, end: word.end });
  }

  #key(at: number): string {
    return this.#words[at]?.key ?? "";
  }

  #text(at: number): string {
    return this.#words[at]?.text ?? "";
  }
}
