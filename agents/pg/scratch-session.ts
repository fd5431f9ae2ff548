import { FlotillaError, failureOf } from "../../protocol/errors.ts";
import type { Failure, Rows } from "../../protocol/model.ts";
import { type Access, type Sql, StatementError, type Work } from "../kit/driver.ts";
import { scan } from "../kit/scanner.ts";
import type { Connection } from "./connection/connection.ts";
import { dialect } from "./dialect.ts";
import { Definitions } from "./scratch/definitions.ts";
import { IS_POWERFUL, ROLE_UPDATES, reachesUnseenSql } from "./scratch/dynamic-sql.ts";
import { irreversibleAction, isServerWide, passwordHolders, refusal, UNSEEN_SQL_REFUSAL } from "./scratch/hazards.ts";
import { markRoles } from "./scratch/roles.ts";
import { checkSharedCatalogs, type Observer } from "./scratch/shared-catalogs.ts";
import { PgSession } from "./session.ts";

/** Deferred triggers run first, and then the check has the rights of the login, whatever role the script has taken. */
const BEFORE_CHECK = [
  "SET CONSTRAINTS ALL IMMEDIATE",
  "SET LOCAL SESSION AUTHORIZATION DEFAULT",
  "SET LOCAL role TO DEFAULT",
];
/** These refuse a transaction on some tables, and change nothing that the databases share. */
const MAINTENANCE = /^(reindex|cluster|create\s+(unique\s+index|index|materialized))\b/i;
const UNCHECKED = "change roles or databases while it commits by itself, where that cannot be checked first";
const UNSEEN_AND_UNCHECKED = "execute SQL that it does not spell out while it commits by itself";
const INVALID_TERMINATION = "2D000";

/**
 * A session on a scratch database, whose server is often the real one. What a rollback can undo is judged by the server's
 * catalogues before each commit. What it cannot is refused before it runs, by the text of the statement and of the
 * functions, views and triggers that the statement may set off. SQL that has no such text runs only if the login is
 * one that the server itself would stop.
 */
export class ScratchSession extends PgSession {
  /** The oids of the replay's roles, if the current transaction has changed any. */
  protected made: readonly string[] = [];
  readonly #connection: Connection;
  readonly #observe: Observer;
  #definitions = new Definitions();
  #isPowerful = true;
  #ranUnseenSql = false;
  /** The outlines of what the current transaction has been given. */
  #reached: string[] = [];

  constructor(observe: Observer, ...base: ConstructorParameters<typeof PgSession>) {
    super(...base);
    this.#connection = base[0].connection;
    this.#observe = observe;
  }

  override async enter(...given: Parameters<PgSession["enter"]>): Promise<void> {
    const [program] = given;
    if (program) {
      this.#definitions = await Definitions.read(this.#connection);
      this.#isPowerful = (await this.#connection.value(IS_POWERFUL)) === "t";
    }
    await super.enter(...given);
  }

  override async transact(work: Work): Promise<boolean> {
    this.#reached = [];
    this.made = [];
    this.#ranUnseenSql = false;
    let roleUpdates = 0;
    const count = step(async () => {
      roleUpdates = await this.#roleUpdates();
    });
    let counts = false;
    const statements = [...work.statements].flatMap((sql) => {
      const admitted = this.#admit(sql, true);
      const mayRunUnseenSql = !this.#isPowerful && (sql.code !== undefined || this.#ranUnseenSql);
      if (counts || !mayRunUnseenSql) return admitted;
      counts = true;
      return [count, admitted];
    });
    if (statements.length === 0) return super.transact({ ...work, statements });
    const check = step(() => this.#check(roleUpdates));
    const committed = await super.transact({ ...work, statements: [...statements, check] }).catch((error) => {
      const wouldCommit = failureOf(error).engineCode === INVALID_TERMINATION && this.#reached.some(isServerWide);
      throw wouldCommit ? new FlotillaError(refusal(UNCHECKED)) : error;
    });
    if (this.made.length > 0) await this.afterChangingRoles();
    return committed;
  }

  override async execute(sql: Sql): Promise<void> {
    await super.execute(this.#admit(sql, false));
  }

  /** A block that may commit is tried in a transaction if it may also change roles or databases. */
  override wraps(sql: Sql): boolean {
    if (super.wraps(sql)) return true;
    if (sql.code || MAINTENANCE.test(sql.text)) return false;
    return !sql.traits.commits || this.#definitions.reachedBy(sql.text).some(isServerWide);
  }

  override async query(sql: string): Promise<Rows> {
    const failure = this.#vet(sql, true);
    if (failure) throw new FlotillaError(failure);
    return super.query(sql);
  }

  override probe<T>(code: (access: Access) => Promise<T>): Promise<T> {
    return super.probe((access) => this.#call(code, access, true));
  }

  /** Inside the transaction, a tenant's guard would take the mark for the migration's doing. */
  protected afterChangingRoles(): Promise<void> {
    return this.#observe((observer) => markRoles(observer, this.made));
  }

  /** What a statement would do that needs a transaction of ours around it. */
  protected actionOutsideTransaction(_sql: string, reached: readonly string[]): string | undefined {
    return reached.some(isServerWide) ? UNCHECKED : undefined;
  }

  protected callCode<T>(code: (access: Access) => Promise<T>, access: Access): Promise<T> {
    return code(access);
  }

  #admit(sql: Sql, inTransaction: boolean): Sql {
    const { code } = sql;
    if (code) return { ...sql, code: (access) => this.#call(code, access, inTransaction) };
    const failure = this.#vet(sql.text, inTransaction);
    if (failure) throw new StatementError(failure, sql);
    return sql;
  }

  #vet(sql: string, inTransaction: boolean): Failure | undefined {
    const reached = this.#definitions.reachedBy(sql);
    this.#definitions.learn(sql);
    this.#reached.push(...reached);
    const action =
      irreversibleAction(reached) ?? (inTransaction ? undefined : this.actionOutsideTransaction(sql, reached));
    if (action !== undefined) return refusal(action);
    if (!reachesUnseenSql(reached)) return undefined;
    if (!inTransaction) return refusal(UNSEEN_AND_UNCHECKED);
    this.#ranUnseenSql = true;
    return this.#isPowerful ? UNSEEN_SQL_REFUSAL : undefined;
  }

  /** Calls code whose queries are vetted on both roads. A refusal stands even if the code catches it. */
  async #call<T>(code: (access: Access) => Promise<T>, access: Access, inTransaction: boolean): Promise<T> {
    let refused: Failure | undefined;
    const vet = (query: unknown): void => {
      const text = textOfQuery(query);
      for (const { start, end } of scan(text, dialect)) refused ??= this.#vet(text.slice(start, end), inTransaction);
      if (refused) throw new FlotillaError(refused);
    };
    const result = await this.callCode(code, {
      ...access,
      query: async (sql, ...rest) => {
        vet(sql);
        return access.query(sql, ...rest);
      },
      connection: withQueryCheck(access.connection as object, vet),
    });
    if (refused) throw new FlotillaError(refused);
    return result;
  }

  async #roleUpdates(): Promise<number> {
    return Number(await this.#connection.value(ROLE_UPDATES));
  }

  /** `roleUpdates` were counted before any unseen SQL ran. */
  async #check(roleUpdates: number): Promise<void> {
    await this.#connection.run(BEFORE_CHECK);
    if (this.#ranUnseenSql && (await this.#roleUpdates()) > roleUpdates)
      throw new FlotillaError(refusal("alter a role in a transaction that executes SQL which it does not spell out"));
    this.made = await checkSharedCatalogs(this.#connection, this.#observe, {
      passwordHolders: passwordHolders(this.#reached),
      truncates: this.#reached.some((outline) => /\btruncate\b/.test(outline)),
    });
  }
}

const step = (code: () => Promise<void>): Sql => ({ text: "", traits: {}, start: 0, code });

/** The driver takes text, or an object that has it: a configuration, a cursor or a stream. */
function textOfQuery(query: unknown): string {
  if (typeof query === "string") return query;
  const { text, cursor } = Object(query) as { text?: unknown; cursor?: { text?: unknown } };
  return String(text ?? cursor?.text ?? "");
}

function withQueryCheck(client: object, vet: (query: unknown) => void): object {
  return new Proxy(client, {
    get(target, key) {
      const value: unknown = Reflect.get(target, key);
      if (key !== "query" || typeof value !== "function") return value;
      return (query: unknown, ...rest: unknown[]): unknown => {
        vet(query);
        return value.call(target, query, ...rest);
      };
    },
  });
}
