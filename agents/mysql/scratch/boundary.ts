import type { Target } from "../../../protocol/model.ts";
import { edited } from "../../kit/edits.ts";
import type { Connection } from "../connection/connection.ts";
import { HAS_BODY, NO_MODE, quoteName, quoteText } from "../dialect.ts";
import { type Boundary, outside, textOf } from "../guard/boundary.ts";
import { VersionComments } from "../guard/version-comments.ts";
import { type Reference, referencesIn } from "../sql/references.ts";
import { hasDynamicSql, isForServer, privilegedReach, remoteEngine, withoutDefiners } from "../sql/scratch-rules.ts";
import { outlineOf, type Word, wordsOf } from "../sql/words.ts";
import { exactly } from "./account.ts";
import { changesGrants, replayGrant } from "./grants.ts";

const NOTHING = "DO 0";
const ROUTINE_OR_TRIGGER = /^(CREATE|CREATE OR REPLACE|DROP) (?=(AGGREGATE )?FUNCTION |TRIGGER )/;
const HINT = "A replay must not touch anything real. Without --scratch, `drift` compares the targets with each other.";

interface ScratchContext {
  /** A connection of the login that the scratch URL names. No script runs on it. */
  readonly login: Connection;
  readonly database: string;
  /** The confined account that scripts run as, as SQL names it, if the login could make one. */
  readonly account: string | undefined;
  /** The user that scripts run as. */
  readonly user: string;
  readonly standsFor: Target["standsFor"];
  /** The other databases that the login can reach, in lower case. */
  readonly others: ReadonlySet<string>;
  readonly foldsCase: boolean;
  /** Under a binary log, only a superuser may make triggers and functions. */
  readonly guardsRoutines: boolean;
}

/**
 * Keeps a replay in its scratch database. Where it runs as a confined account, the server does that, and reading only
 * finds the better message. Elsewhere, what cannot be read to its end is refused.
 */
export class ScratchBoundary implements Boundary {
  readonly #at: ScratchContext;
  readonly #comments: VersionComments;

  static async open(given: Omit<ScratchContext, "others" | "guardsRoutines">): Promise<ScratchBoundary> {
    const { login } = given;
    const names = await login.column(
      "SELECT schema_name FROM information_schema.schemata WHERE schema_name NOT IN (DATABASE(), 'information_schema')",
    );
    const guardsRoutines = (await login.value("SELECT @@log_bin AND NOT @@log_bin_trust_function_creators")) === "1";
    const others = new Set(names.map((name) => name.toLowerCase()));
    return new ScratchBoundary({ ...given, others, guardsRoutines });
  }

  private constructor(context: ScratchContext) {
    this.#at = context;
    this.#comments = new VersionComments(context.login);
  }

  enter(): void {}

  /** A server of another make may not know the target's modes, and then keeps its own. */
  async prepare(connection: Connection): Promise<void> {
    const mode = this.#at.standsFor?.defaults?.sql_mode;
    if (mode !== undefined)
      await connection.run(`SET SESSION sql_mode = ${quoteText(mode === NO_MODE ? "" : mode)}`).catch(() => {});
  }

  async admit(written: string, connection: Connection): Promise<string> {
    const { login, database, account, guardsRoutines } = this.#at;
    const resolved = await this.#comments.resolve(written);
    if (resolved === undefined) throw refusal("has a */ between quotes in a version comment");
    const [sql, words] = this.#forScratch(resolved);
    if (words.length === 0 || isForServer(words)) return NOTHING;
    if (changesGrants(words)) return replayGrant(login, database, sql, words).then(() => NOTHING);
    await this.#check(words);
    if (!account || !guardsRoutines || !ROUTINE_OR_TRIGGER.test(outlineOf(words.slice(0, 6)))) return sql;
    await this.#defineAsLogin(sql, words, connection);
    return NOTHING;
  }

  async databasesBehind(): Promise<string[]> {
    return [];
  }

  checkCurrent(database: string): void {
    if (!this.#same(database, this.#at.database)) throw refusal(`would reach the database ${database}`);
  }

  checkUser(user: string | undefined): void {
    if (user !== this.#at.user) throw refusal("would log in as another user");
  }

  close(): Promise<void> {
    return this.#at.login.close();
  }

  /** The real target's name comes to mean the scratch database, and nothing is defined by another account. */
  #forScratch(written: string): [string, Word[]] {
    const words = wordsOf(written);
    const real = this.#at.standsFor?.database;
    const namesReal = (name: string): boolean =>
      real !== undefined && (this.#same(name, real) || name === exactly(real));
    const renames = referencesIn(words)
      .filter(({ database, role }) => role !== "unsure" && namesReal(database))
      .map(({ start, end }) => ({ start, end, text: quoteName(this.#at.database) }));
    const sql = edited(written, [...renames, ...withoutDefiners(words)]);
    return [sql, sql === written ? words : wordsOf(sql)];
  }

  async #check(words: readonly Word[]): Promise<void> {
    const engine = remoteEngine(words);
    if (engine) throw refusal(`would make a table of the engine ${engine}, whose rows may lie elsewhere`);
    const confined = this.#at.account !== undefined;
    // A body may never run. If it does, the server stops it.
    const read = confined && HAS_BODY.test(outlineOf(words.slice(0, 20))) ? headerOf(words) : words;
    const reach = privilegedReach(read);
    if (reach) throw refusal(`would reach ${reach}`);
    for (const reference of referencesIn(read))
      if (await this.#isOther(reference)) throw refusal(`would reach the database ${reference.database}`);
    if (!confined && hasDynamicSql(words)) {
      throw outside(
        "On a scratch database, this statement is refused: it builds SQL as it runs, which could reach a real database.",
        "Give --scratch a login that may CREATE USER and GRANT. The replay then runs as an account that the server confines.",
      );
    }
  }

  async #isOther({ database, role, object }: Reference): Promise<boolean> {
    if (this.#same(database, this.#at.database)) return false;
    if (object === undefined) return true;
    if (!this.#at.others.has(database.toLowerCase())) return false;
    if (role !== "unsure") return true;
    if (this.#at.account !== undefined) return false;
    // It may be a table and its column, unless that database has something of this name.
    const has = (view: string, kind: string): string =>
      `SELECT 1 FROM information_schema.${view}
       WHERE ${kind}_schema = ${quoteText(database)} AND ${kind}_name = ${quoteText(object)}`;
    return (await this.#at.login.value(`${has("tables", "table")} UNION ${has("routines", "routine")}`)) !== undefined;
  }

  /** Defining runs nothing. When the body does run, it has the confined account's rights. */
  async #defineAsLogin(sql: string, words: readonly Word[], connection: Connection): Promise<void> {
    const { login, account } = this.#at;
    const { start = 0 } = words.find(({ key }) => /^(AGGREGATE|FUNCTION|TRIGGER)$/.test(key)) ?? {};
    const definer = words[0]?.key === "CREATE" ? [{ start, end: start, text: ` DEFINER = ${account} ` }] : [];
    await login.run(`SET SESSION sql_mode = ${quoteText((await textOf(connection, "@@sql_mode")) ?? "")}`);
    // With no database before it, the name of a function to drop may mean one that the whole server has loaded.
    const name = words.at(-1);
    const isBareFunction = words[0]?.key === "DROP" && words[1]?.key === "FUNCTION" && words.at(-2)?.key !== ".";
    const place =
      name && isBareFunction ? [{ start: name.start, end: name.start, text: `${quoteName(this.#at.database)}.` }] : [];
    await login
      .run(edited(sql, [...definer, ...place]), "migration_failed")
      .finally(() => login.run("SET SESSION sql_mode = DEFAULT"));
  }

  #same(a: string, b: string): boolean {
    return this.#at.foldsCase ? a.toLowerCase() === b.toLowerCase() : a === b;
  }
}

/** The words of a stored program that say what is defined, and where. */
function headerOf(words: readonly Word[]): readonly Word[] {
  if (!/^(CREATE|ALTER)$/.test(words[0]?.key ?? "")) return [];
  const end = words.findIndex(({ key }) => /^(\(|EACH|DO)$/.test(key));
  return end === -1 ? words : words.slice(0, end);
}

function refusal(reason: string): Error {
  return outside(`On a scratch database, this statement is refused: it ${reason}.`, HINT);
}
