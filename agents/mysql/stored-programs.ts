import { failureOf } from "../../protocol/errors.ts";
import type { Connection } from "./connection.ts";
import type { HistoryTable } from "./history-table.ts";
import { type Reach, reachesIn, wordsToJudge, writesInStrings } from "./reaches.ts";
import { bareWritesIn, referencesIn, statementsIn } from "./references.ts";
import { hasDynamicSql } from "./scratch-rules.ts";
import { outlineOf, type Word, wordsOf } from "./words.ts";

/** A view, trigger or routine. */
interface Stored {
  readonly kind: string;
  readonly name: string;
  /** The name by which a statement sets it off, in lower case: a trigger's is its table's. */
  readonly handle: string;
  /** Of a trigger: INSERT, UPDATE or DELETE. */
  readonly event: string;
  readonly body: string;
}

/** A view of the catalogue, its column for the database, and those for the fields of `Stored`. */
const SOURCES = [
  ["views", "table_schema", ["'view'", "table_name", "table_name", "''", "view_definition"]],
  [
    "triggers",
    "event_object_schema",
    ["'trigger'", "trigger_name", "event_object_table", "event_manipulation", "action_statement"],
  ],
  ["routines", "routine_schema", ["LOWER(routine_type)", "routine_name", "routine_name", "''", "routine_definition"]],
] as const;
/** Binary values and a LIMIT of its own get past what a script has set for results. */
const QUERY = `${SOURCES.map(([view, database, columns]) => {
  const values = columns.map((column) => `CAST(${column} AS BINARY)`);
  return `SELECT ${values.join()} FROM information_schema.${view} WHERE ${database} = DATABASE()`;
}).join(" UNION ALL ")} LIMIT 18446744073709551615`;

const MAY_WRITE = /^(INSERT|REPLACE|UPDATE|DELETE|LOAD|WITH|CALL|BEGIN|IF|CASE|LOOP|WHILE|REPEAT|FOR) /;
const MAY_CALL = /^(SELECT|DO|SET) /;
const MAY_DEFINE = /\b(view|trigger|procedure|function|rename)\b/i;
/** The statements that fire a trigger, by its event. */
const FIRES: Readonly<Record<string, RegExp>> = {
  INSERT: /\b(INSERT|REPLACE|LOAD)\b/,
  UPDATE: /\bUPDATE\b/,
  DELETE: /\b(DELETE|REPLACE)\b(?! \()/,
};

/** Follows a statement into the target's views, triggers and routines. They are read once, when first needed. */
export class StoredPrograms {
  readonly #table: HistoryTable;
  #all: readonly Stored[] | undefined;

  constructor(table: HistoryTable) {
    this.#table = table;
  }

  /** Call for each statement that is let through. */
  notice(sql: string): void {
    if (this.#all && MAY_DEFINE.test(sql) && !/^\s*(insert|replace|update|delete)\s/i.test(sql)) this.#all = undefined;
  }

  /** The databases that a statement writes to by way of them. */
  async reachesOf(sql: string, connection: Connection): Promise<Reach[]> {
    if (!maySetOff(sql)) return [];
    this.#all ??= await read(connection);
    if (!this.#all?.length) return [];
    const [words, left] = [wordsToJudge(sql), new Set(this.#all)];
    const reaches: Reach[] = [];
    const follow = (statement: readonly Word[], written: readonly string[]): void => {
      const isSetOff = setsOff(statement, written);
      for (const stored of left) {
        if (!isSetOff(stored)) continue;
        left.delete(stored);
        const body = wordsToJudge(stored.body);
        const add = (found: readonly Reach[]): void => {
          for (const { database } of found)
            reaches.push({ database, role: "write", through: `${stored.kind} ${stored.name}` });
        };
        if (stored.kind === "view") {
          // Of a view that joins tables here and elsewhere, those here are taken to be the ones that are written.
          const tables = referencesIn(body).filter(({ role }) => role === "read");
          const own = tables.flatMap(({ database, object = "" }) => (this.#table.isIn(database) ? [object] : []));
          if (own.length === 0) add(tables);
          else follow(statement, own);
          continue;
        }
        add(reachesIn(body));
        // A routine may run SQL that it is given.
        if (hasDynamicSql(body)) add(writesInStrings(words));
        followEach(body);
      }
    };
    const followEach = (text: readonly Word[]): void => {
      for (const statement of statementsIn(text)) follow(statement, this.#writtenBy(statement));
    };
    followEach(words);
    return reaches;
  }

  #writtenBy(statement: readonly Word[]): string[] {
    const qualified = referencesIn(statement).flatMap(({ database, role, object = "" }) =>
      role === "write" && this.#table.isIn(database) ? [object] : [],
    );
    return [...qualified, ...bareWritesIn(statement)];
  }
}

function maySetOff(sql: string): boolean {
  try {
    const head = outlineOf(wordsOf(sql, 2));
    return MAY_WRITE.test(head) || (MAY_CALL.test(head) && sql.includes("("));
  } catch {
    return false;
  }
}

function setsOff(statement: readonly Word[], written: readonly string[]): (stored: Stored) => boolean {
  const outline = outlineOf(statement);
  const lower = (names: readonly string[]): Set<string> => new Set(names.map((name) => name.toLowerCase()));
  const targets = lower(written);
  const functions = lower(statement.flatMap(({ text }, at) => (statement[at + 1]?.key === "(" ? [text] : [])));
  return ({ kind, handle, event }) => {
    if (kind === "function") return functions.has(handle);
    if (!targets.has(handle)) return false;
    if (kind === "procedure") return /\bCALL\b/.test(outline);
    return kind === "view" ? Object.values(FIRES).some((verb) => verb.test(outline)) : !!FIRES[event]?.test(outline);
  };
}

/** Undefined if the server will not answer under the limits that a script has set. */
async function read(connection: Connection): Promise<Stored[] | undefined> {
  const rows = await connection
    .rows(QUERY)
    .catch((error) => (failureOf(error).code === "database_error" ? undefined : Promise.reject(error)));
  return rows?.map((row) => {
    const [kind = "", name = "", handle = "", event = "", body = ""] = row.map((hex) =>
      Buffer.from(hex ?? "", "hex").toString(),
    );
    return { kind, name, handle: handle.toLowerCase(), event, body };
  });
}
