import type { Connection } from "../connection/connection.ts";
import { dynamicSourceIn, SOME_NAME, upTo, Variables } from "../sql/dynamic-sql.ts";
import { type Reach, reachesIn, wordsToCheck } from "../sql/reaches.ts";
import { bareWritesIn, referencesIn, statementsIn } from "../sql/references.ts";
import { headOf, itemsOf, outlineOf, type Word } from "../sql/words.ts";
import { textOf } from "./boundary.ts";
import type { StoredProgram, StoredPrograms } from "./stored-programs.ts";

/** Something that a statement names, with its name in lower case. */
interface Named {
  readonly database: string;
  readonly name: string;
}

/** Where a statement runs. */
interface Frame {
  /** The database of the names that have none. */
  readonly database: string;
  readonly variables: Variables;
  /** The programs that have led here, the outermost first. */
  readonly path: readonly StoredProgram[];
}

const MAY_WRITE = /^(INSERT|REPLACE|UPDATE|DELETE|LOAD|WITH|CALL|BEGIN|IF|CASE|LOOP|WHILE|REPEAT|FOR) /;
const MAY_CALL = /^(SELECT|DO|SET) /;
/** A query of ours would become the one that these two ask about. */
const CALL_OR_TABLE = /(?<!row_count|found_rows)\(|\bfrom\b/i;
/** The statements that fire a trigger, by its event. */
const FIRES: Readonly<Record<string, RegExp>> = {
  INSERT: /\b(INSERT|REPLACE|LOAD)\b/,
  UPDATE: /\bUPDATE\b/,
  DELETE: /\b(DELETE|REPLACE)\b(?! \()/,
};
/** Their programs write to no target of themselves, and few logins may read them. */
const SYSTEM = /^(mysql|sys)$/;
const DEEPEST = 16;

/** The databases that a statement writes to by way of views, triggers, routines and dynamic SQL, wherever those are. */
export async function indirectWrites(
  sql: string,
  database: string,
  programs: StoredPrograms,
  connection: Connection,
): Promise<Reach[]> {
  if (!maySetOff(sql)) return [];
  if (!/\.|prepare|execute/i.test(sql) && (await programs.in(database, connection)).length === 0) return [];
  const words = wordsToCheck(sql);
  const search = new Search(programs, connection);
  const variables = new Variables(words, database, await variablesPassedIn(words, connection));
  await search.follow(words, { database, variables, path: [] });
  return search.reaches;
}

/** The values that the session has for the user variables in a CALL. */
async function variablesPassedIn(words: readonly Word[], connection: Connection): Promise<Map<string, string[]>> {
  const values = new Map<string, string[]>();
  for (const [at, { text }] of words[0]?.key === "CALL" ? words.entries() : []) {
    if (words[at - 1]?.key !== "@" || words[at - 2]?.key === "@" || !/^\w+$/.test(text)) continue;
    values.set(`@${text.toLowerCase()}`, [(await textOf(connection, `@${text}`)) ?? ""]);
  }
  return values;
}

class Search {
  readonly reaches: Reach[] = [];
  readonly #programs: StoredPrograms;
  readonly #connection: Connection;
  /** Each program, with the arguments or the statement that it was followed for. */
  readonly #followed = new Set<string>();

  constructor(programs: StoredPrograms, connection: Connection) {
    this.#programs = programs;
    this.#connection = connection;
  }

  async follow(text: readonly Word[], frame: Frame): Promise<void> {
    for (const statement of statementsIn(text)) {
      const written = writtenBy(statement, frame.database);
      for (const { database } of frame.path.length > 0 ? written : []) this.#add(database, "write", frame);
      await this.#followPrograms(statement, written, statement, frame);
      const source = dynamicSourceIn(statement);
      for (const sql of source.length > 0 ? frame.variables.textsOf(source) : []) await this.#followDynamic(sql, frame);
    }
  }

  async #followDynamic(sql: string, frame: Frame): Promise<void> {
    const words = wordsToCheck(sql);
    const hasNoVerb = words.length === 0 || outlineOf(words.slice(0, 2)).includes(SOME_NAME.toUpperCase());
    if (hasNoVerb && sql.includes(SOME_NAME)) return this.#add(SOME_NAME, "write", frame);
    for (const { database, role } of reachesIn(words)) this.#add(database, role, frame);
    await this.follow(words, { ...frame, variables: new Variables(words, frame.database) });
  }

  /** `cause` is the statement that writes, which for a view's query is the one that writes to the view. */
  async #followPrograms(
    statement: readonly Word[],
    written: readonly Named[],
    cause: readonly Word[],
    frame: Frame,
  ): Promise<void> {
    const verbs = outlineOf(cause);
    const qualifiers = referencesIn(statement).flatMap(({ database, role }) => (role === "unsure" ? [] : [database]));
    for (const database of new Set([frame.database, ...qualifiers])) {
      for (const stored of await this.#programs.in(database, this.#connection)) {
        const { kind, handle, event } = stored;
        const isWritten = written.some((each) => each.database === database && mayBe(each.name, handle));
        const mentions = kind === "trigger" ? [] : mentionsOf(stored, statement, frame.database);
        const calls = mentions.filter((at) => statement[at + 1]?.key === "(");
        if (kind === "trigger" && isWritten && FIRES[event]?.test(verbs)) await this.#run(stored, [], frame);
        if (kind === "procedure" && isWritten && /\bCALL\b/.test(verbs))
          await this.#run(stored, argumentsAt(statement, calls[0]), frame);
        if (kind === "function" && calls.length > 0) await this.#run(stored, [], frame);
        const writesThrough = isWritten && Object.values(FIRES).some((verb) => verb.test(verbs));
        if (kind === "view" && (writesThrough || mentions.length > 0))
          await this.#followView(stored, writesThrough ? cause : undefined, frame);
      }
    }
  }

  async #run(stored: StoredProgram, given: readonly (readonly Word[])[], caller: Frame): Promise<void> {
    const values = given.map((expression) => caller.variables.textsOf(expression));
    if (!this.#isFirst(stored, values)) return;
    const { database } = stored;
    const source = await this.#programs.sourceOf(stored, this.#connection);
    const path = [...caller.path, stored];
    if (!source && SYSTEM.test(database)) return;
    if (!source || path.length > DEEPEST) return this.#add(SOME_NAME, "write", { path });
    const parameters = new Map(
      source.parameters.map(({ name }, at) => [name?.text.toLowerCase() ?? "", values[at] ?? []]),
    );
    const variables = new Variables(source.body, database, parameters);
    for (const reach of reachesIn(source.body)) this.#add(reach.database, reach.role, { path });
    await this.follow(source.body, { database, variables, path });
    for (const [at, { name, isOutput }] of source.parameters.entries())
      if (name && isOutput) caller.variables.receive(given[at] ?? [], variables.textsOf([name]));
  }

  /** A write to a view counts as one to each of its tables. A read still calls its functions. */
  async #followView(view: StoredProgram, write: readonly Word[] | undefined, caller: Frame): Promise<void> {
    if (!this.#isFirst(view, write && outlineOf(write))) return;
    const source = await this.#programs.sourceOf(view, this.#connection);
    const frame = { ...caller, database: view.database, path: [...caller.path, view] };
    if (!source) return write && this.#add(SOME_NAME, "write", frame);
    const tables = write ? tablesOf(source.body, view.database) : [];
    for (const { database } of tables) this.#add(database, "write", frame);
    await this.#followPrograms(source.body, tables, write ?? [], frame);
  }

  #isFirst(stored: StoredProgram, given: unknown): boolean {
    const key = JSON.stringify([stored, given]);
    return !this.#followed.has(key) && Boolean(this.#followed.add(key));
  }

  #add(database: string, role: Reach["role"], { path }: Pick<Frame, "path">): void {
    const last = path.at(-1);
    this.reaches.push({ database, role, through: last && `${last.kind} ${last.name}` });
  }
}

function maySetOff(sql: string): boolean {
  const head = headOf(sql, 2);
  return MAY_WRITE.test(head) || (MAY_CALL.test(head) && CALL_OR_TABLE.test(sql));
}

function writtenBy(statement: readonly Word[], current: string): Named[] {
  const qualified = referencesIn(statement).flatMap(({ database, role, object = "" }) =>
    role === "write" ? [{ database, name: object.toLowerCase() }] : [],
  );
  return [...qualified, ...bareWritesIn(statement).map((name) => ({ database: current, name: name.toLowerCase() }))];
}

/** The server prints a view's tables in quotes, and without their database if that is the view's and the session's. */
function tablesOf(query: readonly Word[], current: string): Named[] {
  const qualified = referencesIn(query).flatMap(({ database, role, object = "", start }) => {
    const isCall = query[query.findIndex((word) => word.start === start) + 3]?.key === "(";
    return role === "read" && !isCall ? [{ database, name: object.toLowerCase() }] : [];
  });
  const bare = query.filter(
    ({ key }, at) =>
      key === "'" && /^(FROM|JOIN|STRAIGHT_JOIN|\()$/.test(query[at - 1]?.key ?? "") && query[at + 1]?.key !== ".",
  );
  return [...qualified, ...bare.map(({ text }) => ({ database: current, name: text.toLowerCase() }))];
}

function mayBe(name: string, handle: string): boolean {
  return name === handle || name.includes(SOME_NAME);
}

/** The indexes of the words that may name a program. */
function mentionsOf({ database, handle }: StoredProgram, statement: readonly Word[], current: string): number[] {
  return statement.flatMap(({ text }, at) => {
    if (text.length !== handle.length || text.toLowerCase() !== handle) return [];
    return (statement[at - 1]?.key === "." ? statement[at - 2]?.text : current) === database ? [at] : [];
  });
}

function argumentsAt(statement: readonly Word[], name: number | undefined): Word[][] {
  return name === undefined ? [] : itemsOf(upTo(statement.slice(name + 1), /^\)$/).slice(1));
}
