import type pg from "pg";
import type { Access, Work } from "../kit/driver.ts";
import type { Connection } from "./connection/connection.ts";
import { confined, unconfined } from "./scratch/confined-code.ts";
import { hiddenNames, hidingRoles, SHOW_ROLES } from "./scratch/hidden-roles.ts";
import { looseOutline } from "./scratch/outline.ts";
import type { Observer } from "./scratch/shared-catalogs.ts";
import { ScratchSession } from "./scratch-session.ts";
import type { PgSession } from "./session.ts";

const USES_ROLES =
  /\b(grant|revoke|owner to|(set|local|session) role(?! =)|authorization|policy|pg_roles|pg_has_role|(to_)?regrole)\b/;

/**
 * A scratch session in an agent, where nobody else uses the database or the process. So, unlike a test's in the library,
 * it can hide its roles from the rest of the server, and keep code from opening connections.
 */
export class ReplaySession extends ScratchSession {
  readonly #connection: Connection;
  #hidden: string[] = [];

  constructor(observe: Observer, ...[lease, ...rest]: ConstructorParameters<typeof PgSession>) {
    const connection = hidingRoles(lease.connection, () => ({ hidden: this.#hidden.length > 0, made: this.made }));
    super(observe, { ...lease, connection }, ...rest);
    this.#connection = lease.connection;
  }

  override async enter(...given: Parameters<PgSession["enter"]>): Promise<void> {
    if (given[0]) this.#hidden = await hiddenNames(this.#connection);
    await super.enter(...given);
  }

  override transact(work: Work): Promise<boolean> {
    const statements = [...work.statements];
    if (statements.length > 0 && this.#hidden.length > 0) statements.unshift(SHOW_ROLES);
    return super.transact({ ...work, statements });
  }

  /** The commit has marked them. */
  protected override async afterChangingRoles(): Promise<void> {
    this.#hidden = await hiddenNames(this.#connection);
  }

  protected override actionOutsideTransaction(sql: string, reached: readonly string[]): string | undefined {
    const text = ` ${[looseOutline(sql), ...reached].join(" ")} `;
    const role = USES_ROLES.test(text) && this.#hidden.find((name) => text.includes(` ${looseOutline(name)} `));
    return role
      ? `use the new role ${role} while it commits by itself, for which the whole server would have to see that role`
      : super.actionOutsideTransaction(sql, reached);
  }

  protected override callCode<T>(code: (access: Access) => Promise<T>, access: Access): Promise<T> {
    const { stream } = (access.connection as pg.Client).connection;
    const query: Access["query"] = (...args) => unconfined(() => access.query(...args));
    return confined(stream, () => code({ ...access, query }));
  }
}
