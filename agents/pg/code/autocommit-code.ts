import { FlotillaError } from "../../../protocol/errors.ts";
import { type Access, leftOpen, type Task } from "../../kit/driver.ts";
import type { Connection } from "../connection/connection.ts";
import { describe } from "../connection/errors.ts";
import { type HookChain, takesNoSnapshot } from "../guard/hooks.ts";
import type { SchemaGuard } from "../guard/schema-guard.ts";
import { type Statement, statementsIn } from "../sql/split-query.ts";
import { LentClient, type Request } from "./lent-client.ts";
import { oneByOne, orRefuse, sendGuarded, staysTogether } from "./queries.ts";

/**
 * Calls code that has no transaction but those that it begins. In a tenant's schema each of those is checked before it
 * commits, and any other query gets a transaction of its own, so that it can be rolled back if it leaves the schema.
 */
export class AutocommitCode {
  readonly #connection: Connection;
  readonly #client: LentClient;
  readonly #hooks: HookChain;
  readonly #guard: SchemaGuard | undefined;
  /** The open transaction has had the hooks' `begin`. */
  #watched = false;

  constructor(connection: Connection, task: Task, hooks: HookChain, guard: SchemaGuard | undefined) {
    this.#connection = connection;
    this.#client = new LentClient(connection, task, false, (request) => this.#pass(request));
    this.#hooks = hooks;
    this.#guard = guard;
  }

  async call(code: (access: Access) => Promise<unknown>): Promise<void> {
    await this.#client.lend(code).catch(async (error) => {
      await this.#rollBack();
      throw error;
    });
    if (await this.#connection.inTransaction()) throw leftOpen();
  }

  #pass(request: Request): Promise<unknown> {
    const statements = statementsIn(request.text, this.#client.backslashes);
    const segments = request.divisible ? segmentsOf(statements) : [statements];
    if (segments.length <= 1) return this.#send(request, statements, true);
    const isOpen = this.#client.status !== "I";
    // The server counts what comes before a BEGIN in the same query as part of that transaction.
    if (!isOpen && !segments[0]?.[0]?.effect && segments[1]?.[0]?.effect === "begins")
      segments.splice(0, 2, segments[1], segments[0] ?? []);
    return oneByOne(segments, (segment) => this.#send(request, segment, false));
  }

  async #send(request: Request, statements: readonly Statement[], whole: boolean): Promise<unknown> {
    const client = this.#client;
    const [first] = statements;
    const sendAsItIs = (): Promise<unknown> => request.send(whole ? undefined : first?.text);
    if (client.status === "I") this.#watched = false;
    if (first?.effect && first.effect !== "closes-cursors") {
      if (first.effect === "commits" && client.status === "T") await this.#endWatch();
      if (first.effect !== "begins") this.#watched = false;
      return sendAsItIs();
    }
    const standsAlone = client.status === "I" && statements.length === 1;
    if (standsAlone && (first?.traits.outside || first?.effect)) {
      if (first.traits.outside) await orRefuse(client, async () => this.#guard?.checkOutside(first, client.buffer));
      return sendGuarded(request, statements, whole, client, this.#hooks);
    }
    // Several statements in one query are one transaction, and must stay so when they are sent one by one.
    const divided = statements.length > 1 && !(whole && staysTogether(request, statements));
    const wrap = client.status === "I" && (this.#guard !== undefined || divided);
    if (wrap) client.buffer.push("BEGIN");
    const onlyOpens = statements.length > 0 && statements.every(({ text }) => takesNoSnapshot(text));
    const lacksGuard = this.#guard !== undefined && !this.#watched;
    if (lacksGuard && client.status !== "E" && !onlyOpens) {
      this.#watched = true;
      await this.#hooks.begin(client.buffer).catch((error) => this.#fail(error));
    }
    if (!wrap) return sendGuarded(request, statements, whole, client, this.#hooks);
    const result = await sendGuarded(request, statements, whole, client, this.#hooks).catch((error) =>
      this.#fail(error),
    );
    if (client.status === "T") await this.#endWatch();
    await client.buffer.send(["COMMIT"]);
    return result;
  }

  async #endWatch(): Promise<void> {
    if (!this.#watched) return;
    this.#watched = false;
    const { buffer } = this.#client;
    try {
      await this.#hooks.end(buffer);
      await buffer.send();
    } catch (error) {
      await this.#fail(error);
    }
  }

  async #rollBack(): Promise<void> {
    const { buffer } = this.#client;
    await buffer.send(["ROLLBACK"]).catch(() => {});
    await this.#hooks.recover(buffer).catch(() => {});
  }

  /** Rolls back, as a failed query or COMMIT would have. The code may catch its own errors, but not the guard's. */
  async #fail(error: unknown): Promise<never> {
    const { buffer } = this.#client;
    await this.#rollBack();
    const described = new FlotillaError(describe(error, "migration_failed"));
    const explained = await this.#guard?.explain(described, buffer);
    throw explained instanceof FlotillaError && explained !== described ? this.#client.refuse(explained) : error;
  }
}

/** Cuts statements so that each one which begins or ends a transaction stands alone. */
function segmentsOf(statements: readonly Statement[]): Statement[][] {
  const segments: Statement[][] = [];
  for (const statement of statements) {
    const last = segments.at(-1);
    if (last && !statement.effect && !last[0]?.effect) last.push(statement);
    else segments.push([statement]);
  }
  return segments;
}
