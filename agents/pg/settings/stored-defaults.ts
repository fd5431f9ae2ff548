import type { Rows } from "../../../protocol/model.ts";
import { quoteName } from "../../kit/tokens.ts";
import type { QueryBuffer } from "../connection/query-buffer.ts";
import { quoteText } from "../dialect.ts";
import type { Hooks } from "../guard/hooks.ts";
import { countOf } from "../guard/transaction-sql.ts";

/** What ALTER DATABASE and ALTER ROLE have stored for this login here. The role's beats the database's. */
const STORED = `SELECT DISTINCT ON (1) lower(split_part(pair, '=', 1)) AS name, substr(pair, strpos(pair, '=') + 1) AS value
  FROM pg_catalog.pg_db_role_setting, unnest(setconfig) pair
  WHERE setdatabase IN (0, (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database()))
    AND setrole IN (0, to_regrole(quote_ident(session_user))::oid)
  ORDER BY 1, setrole DESC, setdatabase DESC`;

/**
 * Rows of name, stored value, present value and, for a setting that pg_settings lists, the value without a stored one.
 * What the client or a pooler chose beats what is stored, and so is left out where the server can tell.
 */
export const DEFAULTS = `SELECT coalesce(stored.name, lower(s.name)), stored.value,
    current_setting(coalesce(s.name, stored.name), true), s.boot_val, s.name IS NOT NULL
  FROM (${STORED}) stored FULL JOIN pg_catalog.pg_settings s ON lower(s.name) = stored.name
  WHERE s.name IS NULL OR (s.context = 'user' OR s.context = 'superuser' AND current_setting('is_superuser')::bool)
    AND s.source NOT IN ('client', 'session', 'override') AND s.name !~ '^(client_encoding|standard_conforming_strings)$'
    AND (stored.name IS NOT NULL OR s.source IN ('global', 'database', 'user', 'database user'))`;

/** True if this backend may lately have changed what is stored. It costs next to nothing, and so follows every script. */
export const MAY_HAVE_CHANGED = `SELECT ${countOf("'pg_catalog.pg_db_role_setting'::regclass", "inserted", "updated", "deleted")} > 0
  OR NOT current_setting('track_counts')::bool`;

const ALTERS = /\balter\s+(database|role|user)\s/i;
const LISTS = new Set(["search_path", "temp_tablespaces", "session_preload_libraries", "local_preload_libraries"]);

type ServerValues = (names: readonly string[], inTransaction: boolean) => Promise<Map<string, string>>;

/**
 * The server gives stored defaults only to new connections. This gives them to each script, so that one which follows an
 * ALTER DATABASE ... SET behaves alike in the same run, in a later one, and on a pool's old connection.
 */
export class StoredDefaults implements Hooks {
  /** What to run after a reset to be as a new connection would. */
  statements: readonly string[] = [];
  /** Look again before the next script. */
  stale: boolean;
  readonly #pooled: boolean;
  readonly #serverValues: ServerValues;
  /** What was stored before the first script changed it. */
  #original: Map<string, string> | undefined;
  #rows: Rows["rows"] | undefined;
  readonly #accepted = new Map<string, boolean>();

  /** `old`: the connection may have been opened before the present defaults were stored. */
  constructor(pooled: boolean, old: boolean, serverValues: ServerValues) {
    this.#serverValues = serverValues;
    this.#pooled = pooled;
    this.stale = old;
  }

  /** Whether a new connection might get other defaults than this one did. */
  get mayDiffer(): boolean {
    return this.stale || this.statements.length > 0 || this.#original !== undefined;
  }

  before(sql: string, buffer: QueryBuffer): Promise<void> | undefined {
    return !this.#original && ALTERS.test(sql) ? this.#keepOriginal(buffer) : undefined;
  }

  async #keepOriginal(buffer: QueryBuffer): Promise<void> {
    this.#original = mapOf(await buffer.rows(STORED));
  }

  /** Takes the result of `DEFAULTS`, where that could be asked for along with something else. */
  offer(result: Rows | undefined): void {
    this.#rows = result?.rows;
    this.stale = true;
  }

  /** Call between scripts, when the session has been reset. */
  async refresh(buffer: QueryBuffer, inTransaction: boolean): Promise<void> {
    const rows = this.#rows ?? (await buffer.rows(DEFAULTS));
    this.#rows = undefined;
    this.stale = false;
    const wanted = new Map<string, string>();
    const removed = rows.flatMap(([name, stored]) => (stored === null && name ? name : []));
    const configured = removed.length > 0 ? await this.#serverValues(removed, inTransaction) : undefined;
    for (const name of this.#original?.keys() ?? []) {
      // A custom setting that is stored no more.
      if (name.includes(".") && !rows.some(([other]) => other === name)) wanted.set(name, "");
    }
    for (const [key, stored, present, builtIn, listed] of rows) {
      const name = key ?? "";
      const value = stored ?? configured?.get(name) ?? builtIn ?? "";
      if (value !== present && (listed === "t" || !this.#isClients(name, present))) wanted.set(name, value);
    }
    const statements = [...wanted].map(([name, value]) => setting(name, value));
    for (const statement of statements) {
      if (!this.#accepted.has(statement)) this.#accepted.set(statement, await works(statement, buffer, inTransaction));
    }
    this.statements = statements.filter((statement) => this.#accepted.get(statement));
  }

  /** The server does not say where the role or a custom setting came from. A value that was never stored is the client's. */
  #isClients(name: string, present: string | null | undefined): boolean {
    const mayBeClients = name === "role" ? present !== "none" : !this.#pooled;
    return Boolean(present) && mayBeClients && present !== this.#original?.get(name);
  }
}

/** A new connection passes over a stored value that is not valid, such as a tablespace that is gone. */
async function works(statement: string, buffer: QueryBuffer, inTransaction: boolean): Promise<boolean> {
  const [begin, ...end] = inTransaction
    ? ["SAVEPOINT flotilla_default", "ROLLBACK TO flotilla_default", "RELEASE flotilla_default"]
    : ["BEGIN", "ROLLBACK"];
  try {
    await buffer.send([begin, statement, ...end]);
    return true;
  } catch {
    await buffer.send(end);
    return false;
  }
}

/** SET, unlike set_config, takes no snapshot, and so may come before a script's own LOCK. */
function setting(name: string, value: string): string {
  const items = LISTS.has(name)
    ? [...value.matchAll(/"((?:[^"]|"")*)"|[^\s,]+/g)].map(
        ([bare, quoted]) => quoted?.replaceAll('""', '"') ?? bare.toLowerCase(),
      )
    : [value];
  return `SET ${name.split(".").map(quoteName).join(".")} = ${items.map(quoteText).join() || "''"}`;
}

function mapOf(rows: Rows["rows"]): Map<string, string> {
  return new Map(rows.map(([name, value]) => [name ?? "", value ?? ""]));
}
