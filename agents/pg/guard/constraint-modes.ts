import type { QueryBuffer } from "../connection/query-buffer.ts";
import { DEFINES } from "./call-graph.ts";
import type { Hooks } from "./hooks.ts";
import { block, LOCKED_RELATIONS, namespaceOf } from "./transaction-sql.ts";

const SETS_MODES = /\bset\s+constraints\b/i;
const DEFERS = /\b(deferrable|deferred|immediate)\b/i;
const ON_LOCKED_TABLE = `conrelid = ANY (ARRAY(${LOCKED_RELATIONS}))`;
/** A name stands for every constraint of that name in its schema, and those of `k` differ in mode. */
const AMBIGUOUS = `EXISTS (SELECT FROM pg_constraint WHERE conname = k.conname AND connamespace = k.connamespace
  AND condeferred <> k.condeferred OFFSET 0)`;

/** Deferred triggers must fire while the script's role and search path are still in force, and before it is judged. */
export const FIRE_DEFERRED: Hooks = { end: (buffer) => buffer.push("SET CONSTRAINTS ALL IMMEDIATE") };

/**
 * For scripts that share a transaction: ends each as a commit would, and starts the next with every constraint in the
 * mode that it declares. SET CONSTRAINTS ALL cannot be taken back, and would also hold for constraints that do not exist
 * yet, so each is set by its name.
 */
export class ConstraintModes implements Hooks {
  /** The tenant's schema, if the database holds too many other constraints to go through. */
  readonly #schema: string | undefined;
  #setInScript = false;
  #setInTransaction = false;

  constructor(schema: string | undefined) {
    this.#schema = schema;
  }

  after(sql: string, buffer: QueryBuffer): void {
    if (SETS_MODES.test(sql)) this.#setInScript = this.#setInTransaction = true;
    const mayBeWrong = DEFERS.test(sql) || (this.#setInTransaction && DEFINES.test(sql));
    if (mayBeWrong && !this.#setInScript) buffer.push(block(`DECLARE it record; BEGIN ${this.#setEach("mode")} END`));
  }

  end(buffer: QueryBuffer): void {
    this.#setInScript = false;
    // A trigger may lock further tables, hence the second pass. The last check is for constraints that cannot be named;
    // it is rolled back, which also takes back its ALL.
    const fire = this.#setEach("'IMMEDIATE'");
    const byName = `${fire} ${this.#schema ? fire : ""}
      BEGIN SET CONSTRAINTS ALL IMMEDIATE; RAISE sqlstate 'FL000'; EXCEPTION WHEN sqlstate 'FL000' THEN NULL; END;
      ${this.#setEach("mode")}`;
    // Only ALL can fire a deferred constraint that shares its name, and defer it again.
    const byAll = `SET CONSTRAINTS ALL IMMEDIATE; SET CONSTRAINTS ALL DEFERRED; ${this.#setEach("mode", true)}`;
    const needsAll = `EXISTS (SELECT FROM pg_constraint k WHERE ${ON_LOCKED_TABLE} AND condeferred AND ${AMBIGUOUS})`;
    buffer.push(block(`DECLARE it record; BEGIN IF ${needsAll} THEN ${byAll} ELSE ${byName} END IF; END`));
  }

  /** `afterAll`: constraints of tables that the transaction has not touched may be in the wrong mode too. */
  #setEach(mode: string, afterAll = this.#setInTransaction): string {
    const near = `connamespace IN (${namespaceOf(this.#schema ?? "")}, to_regnamespace('public'))`;
    const inTenant = afterAll ? `(${ON_LOCKED_TABLE} OR ${near})` : ON_LOCKED_TABLE;
    const scope = this.#schema === undefined ? "true" : inTenant;
    return `FOR it IN
      SELECT string_agg(connamespace::regnamespace || '.' || quote_ident(conname), ', ') AS names, ${mode} AS wanted FROM (
        SELECT DISTINCT connamespace, conname, CASE WHEN condeferred THEN 'DEFERRED' ELSE 'IMMEDIATE' END AS mode
        FROM pg_constraint k WHERE condeferrable AND ${scope} AND has_schema_privilege(connamespace, 'USAGE')
          AND NOT pg_is_other_temp_schema(connamespace)
          AND NOT ${AMBIGUOUS}) named
      GROUP BY mode
      LOOP EXECUTE format('SET CONSTRAINTS %s %s', it.names, it.wanted); END LOOP;`;
  }
}
