import { fault } from "../../../protocol/errors.ts";
import type { Connection } from "../connection/connection.ts";
import type { QueryBuffer } from "../connection/query-buffer.ts";
import { CallGraph, DYNAMIC_SQL, executedPart, expressionsCalling, type SideEffect } from "./call-graph.ts";
import { DBLINK_FUNCTIONS } from "./dblink.ts";
import type { Hooks } from "./hooks.ts";
import { type SchemaTest, SequenceWatch } from "./sequence-watch.ts";
import { SETVAL, setvalCallsIn } from "./shared-sequences.ts";
import { forbidCommit, isOurs, nameOf } from "./transaction-sql.ts";

/** Built-in functions, and those of well-known extensions, that act at once and for good. */
const LASTING_FUNCTIONS = `${DBLINK_FUNCTIONS}
  |lo_export|pg_file_(write|rename|unlink)|pg_(terminate|cancel)_backend|pg_reload_conf|pg_promote
  |pg_(create|copy|drop)_[a-z_]*replication_slot|pg_replication_(slot|origin)_advance|pg_logical_slot_get_[a-z_]*changes
  |pg_logical_emit_message`.replace(/\s/g, "");

const TO_FILE = String.raw`[\s)"](to\s*(e?'|%|\$|u&)|(to|from)\s+program)`;

/** Work that another connection, a file or a program does, and that is therefore done whatever becomes of the transaction. */
const LASTING: SideEffect = {
  pattern: [
    String.raw`(^|[^a-z0-9_$])(${LASTING_FUNCTIONS}|pg_stat_[a-z_]*reset[a-z_]*)(?="?\s*\()`,
    String.raw`^copy(?=\s(.|\n)*${TO_FILE})`,
    String.raw`copy(?<=([;'$\n]|begin|then|else|loop)\s*copy)(?=\s[^;]*${TO_FILE})`,
    String.raw`(create|import)\s+foreign\s+(table|schema)`,
    String.raw`language\s+'?pl(python3?u|perlu|tclu|sh|proxy|r|java)(?![a-z])`,
  ].join("|"),
  builtIn: `^(${LASTING_FUNCTIONS}|pg_stat_[a-z_]*reset[a-z_]*)$`,
  objects: `SELECT 'pg_class'::regclass::oid, ftrelid FROM pg_foreign_table
    UNION ALL SELECT p.tableoid, p.oid FROM pg_proc p JOIN pg_language l ON l.oid = prolang
      WHERE p.oid >= 16384 AND (l.lanispl AND NOT l.lanpltrusted OR p.proname ~ '^(${LASTING_FUNCTIONS})$'
        OR p.prosrc ~ '^dblink_(exec|record|open|send_query)$')
    UNION ALL ${expressionsCalling(`^(${LASTING_FUNCTIONS})$`)}`,
};
const SETS_SEQUENCE: SideEffect = { ...SETVAL, objects: expressionsCalling("^setval$") };
/** Each takes a lock, and the server has room for a few thousand in all. */
const MOST_REWRITTEN = 1000;

/**
 * Keeps a rehearsal from doing what its rollback would not undo. It throws `unsupported` where it must stop.
 *
 * ALTER SEQUENCE gives a sequence a new file that only this transaction sees, so that even setval is rolled back. That
 * holds up whoever else draws from it, and so is done only once a statement can lead to setval, and only to the
 * sequences that it names if it names them all.
 */
export class Rehearsal implements Hooks {
  /** Told of the sequences that have been altered. */
  onRewrite: ((sequences: readonly string[]) => void) | undefined;
  readonly #connection: Connection;
  /** A condition on `c`, a row of pg_class, for the sequences that this target may hold up. */
  readonly #scope: string;
  readonly #watch: SequenceWatch;
  /** SQL has led to setval, or to dynamic SQL. A deferred trigger may do so later, so all that follows is suspect. */
  #maySet = false;
  #dynamic = false;
  /** The sequences that setval calls have named. */
  readonly #named = new Set<string>();
  /** Those that have a private copy, and whether that is the whole scope. */
  #rewritten = { ids: new Set<string>(), all: false };
  /** The statement that is running leads to setval or to dynamic SQL. */
  #suspect = false;

  constructor(connection: Connection, isShared: SchemaTest) {
    this.#connection = connection;
    this.#scope = isShared("c.relnamespace");
    this.#watch = new SequenceWatch(`NOT ${isOurs("c")}`, isShared);
  }

  /** Enough for SQL that runs read-only, where the server refuses setval but not another connection's work. */
  async checkLasting(sql: string, buffer: QueryBuffer): Promise<void> {
    const lasting = await CallGraph.of(this.#connection, LASTING, buffer);
    const dynamic = await CallGraph.of(this.#connection, DYNAMIC_SQL, buffer);
    const cause = lasting.foundIn(sql);
    if (cause) throw stop(`It uses ${cause}, which can do work outside the transaction that a rollback does not undo.`);
    this.#dynamic ||= dynamic.foundIn(sql) !== undefined;
    if (this.#dynamic && lasting.exists) {
      throw stop(
        "It runs dynamic SQL, which could use dblink, a foreign table or the like. A rollback does not undo that.",
      );
    }
  }

  /** The reset after each script closes the cursor. */
  begin(buffer: QueryBuffer): void {
    buffer.push(forbidCommit("flotilla_rehearsal"));
  }

  async before(statement: string, buffer: QueryBuffer): Promise<void> {
    const sql = executedPart(statement);
    await this.checkLasting(sql, buffer);
    const setval = await CallGraph.of(this.#connection, SETS_SEQUENCE, buffer);
    const dynamic = await CallGraph.of(this.#connection, DYNAMIC_SQL, buffer);
    const { named, unnamed } = setvalCallsIn(sql);
    const sets = unnamed || setval.indirectlyIn(sql) !== undefined;
    this.#suspect = sets || dynamic.foundIn(sql) !== undefined;
    this.#maySet ||= sets || (this.#dynamic && setval.exists);
    if (named.length > 0) {
      for (const [id] of await buffer.rows(`SELECT unnest(ARRAY[${named.join()}])::oid`)) if (id) this.#named.add(id);
    }
    await this.#rewriteSequences(buffer);
    const unreadable = (this.#maySet || this.#dynamic) && (await this.#watch.mark(buffer, "setval"));
    if (unreadable) throw stop(`It may call setval, and this role may set the sequence ${unreadable} but not read it.`);
  }

  async after(sql: string, buffer: QueryBuffer): Promise<void> {
    if (/^ROLLBACK\b/i.test(sql)) this.#rewritten = { ids: new Set(), all: false };
    if (this.#suspect) await this.end(buffer);
    this.#suspect = false;
  }

  async end(buffer: QueryBuffer): Promise<void> {
    const name = await this.#watch.check(buffer);
    if (name)
      throw stop(`It sets the sequence ${name}, which a rollback does not undo. The sequence has lost no ground.`);
  }

  recover(buffer: QueryBuffer): Promise<void> {
    return this.#watch.recover(buffer, this.#suspect);
  }

  async #rewriteSequences(buffer: QueryBuffer): Promise<void> {
    const { ids, all } = this.#rewritten;
    const named = [...this.#named].filter((id) => !ids.has(id));
    const whole = this.#maySet && !all;
    if (!whole && named.length === 0) return;
    const sequences = await buffer.rows(
      `SELECT c.oid, ${nameOf("c")}, pg_has_role(c.relowner, 'USAGE') AND has_schema_privilege(c.relnamespace, 'USAGE'),
         format('ALTER SEQUENCE %s INCREMENT BY %s', c.oid::regclass, seqincrement)
       FROM pg_sequence JOIN pg_class c ON c.oid = seqrelid WHERE c.relpersistence <> 't'
         AND (c.oid = ANY ('{${named.join()}}') OR ${whole ? this.#scope : false})
       ORDER BY c.oid LIMIT ${MOST_REWRITTEN + 1}`,
    );
    const cannot = "It may call setval, which a rollback does not undo";
    const foreign = sequences.find(([, , owned]) => owned !== "t");
    if (foreign) throw stop(`${cannot}, and only the owner of ${foreign[1]} can protect that sequence.`);
    if (sequences.length > MOST_REWRITTEN) throw stop(`${cannot}, and there are too many sequences to protect.`);
    await buffer.send(sequences.map(([, , , statement]) => statement ?? ""));
    this.#rewritten = { ids: new Set(this.#named), all: this.#maySet };
    this.onRewrite?.(sequences.map(([id]) => id ?? ""));
  }
}

function stop(reason: string): Error {
  return fault("unsupported", reason);
}
