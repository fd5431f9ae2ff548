import { failureOf, fault } from "../../../protocol/errors.ts";
import { SCRATCH_PREFIX } from "../../../protocol/tables.ts";
import type { Task } from "../../kit/driver.ts";
import { quoteName } from "../../kit/tokens.ts";
import { type Address, serverOf } from "../connection/address.ts";
import { MAINTENANCE_DATABASE } from "../connection/backend.ts";
import type { Connection } from "../connection/connection.ts";
import { dropDatabase } from "../connection/drop-database.ts";
import type { Pool } from "../connection/pool.ts";
import { throughQueue } from "../connection/refusals.ts";
import { requireSupported } from "../connection/server.ts";
import { quoteText } from "../dialect.ts";
import { ORPHANED_ROLES } from "./hidden-roles.ts";

/** The library's test databases have shorter names. Behind a pooler, what tells is its connection to the database. */
const ABANDONED = `SELECT datname FROM pg_catalog.pg_database d
  WHERE datname ~ '^${SCRATCH_PREFIX}[0-9a-f]{16}$' AND pg_has_role(datdba, 'USAGE')
    AND NOT EXISTS (SELECT FROM pg_catalog.pg_stat_activity a
      WHERE a.application_name = d.datname OR a.datid = d.oid AND a.usesysid IS NOT NULL)`;

interface Claim {
  readonly connection: Connection;
  readonly database: string;
  exists: boolean;
  /** The databases that seemed abandoned before this one was made. */
  suspects?: readonly string[];
}

/**
 * Makes and drops scratch databases. From before one is made until it is dropped, an idle connection has its name as
 * `application_name`. So a database with no such connection is what a killed run has left, and is dropped too. It has
 * to seem so both before and after a replay, since a pooler shows no sign of one that has only just been made.
 */
export class ScratchDatabases {
  readonly #pool: Pool;
  readonly #claims = new Map<string, Claim>();

  constructor(pool: Pool) {
    this.#pool = pool;
  }

  /** Throws `missing` for one that has yet to be made. After a failed login, a pooler would keep the next waiting. */
  async expect(address: Address, task: Task): Promise<void> {
    const { exists } = await this.#withClaim(address, task, async (claim) => {
      const query = `SELECT FROM pg_catalog.pg_database WHERE datname = ${quoteText(address.dbname)}`;
      claim.exists ||= (await claim.connection.rows(query)).length > 0;
    });
    if (!exists) throw fault("missing", `The database ${address.dbname} does not exist.`);
  }

  async create(address: Address, task: Task): Promise<void> {
    await this.#withClaim(address, task, async (claim) => {
      const { connection } = claim;
      await requireSupported(connection, task.settings, "A scratch database");
      connection.idleTimer?.suspend();
      claim.suspects = await connection.column(ABANDONED);
      await connection.run([`CREATE DATABASE ${quoteName(address.dbname)}`]);
    });
  }

  /** It waits for no lock, since a killed agent's statement may still be running there. */
  async drop(address: Address, task: Task): Promise<void> {
    await this.#withClaim(address, task, async ({ connection, suspects = [] }) => {
      await dropDatabase(connection, address.dbname);
      const ours = [...this.#claims.values()].map(({ database }) => database);
      for (const name of await connection.column(ABANDONED))
        if (suspects.includes(name) && !ours.includes(name)) await dropLeftover(connection, "DATABASE", name);
      for (const name of await connection.column(ORPHANED_ROLES)) await dropLeftover(connection, "ROLE", name);
    }).finally(() => this.#release(keyOf(address)));
  }

  async close(): Promise<void> {
    await Promise.all([...this.#claims.keys()].map((key) => this.#release(key)));
  }

  #withClaim(address: Address, task: Task, action: (claim: Claim) => Promise<void>): Promise<Claim> {
    const key = keyOf(address);
    const claiming = { ...address, dbname: MAINTENANCE_DATABASE, application_name: address.dbname };
    return throughQueue(serverOf(address), task, async () => {
      if (this.#claims.get(key)?.connection.mustClose) await this.#release(key);
      const claim = this.#claims.get(key) ?? {
        connection: await this.#pool.acquire(claiming, task),
        database: address.dbname,
        exists: false,
      };
      this.#claims.set(key, claim);
      claim.connection.serve(task);
      await action(claim).finally(() => claim.connection.serve(undefined));
      return claim;
    });
  }

  async #release(key: string): Promise<void> {
    const claim = this.#claims.get(key);
    this.#claims.delete(key);
    await claim?.connection.close();
  }
}

/** What the server refuses to drop is another login's, or is being dropped by another run. */
async function dropLeftover(connection: Connection, kind: "DATABASE" | "ROLE", name: string): Promise<void> {
  await connection.run([`DROP ${kind} IF EXISTS ${quoteName(name)}`]).catch((error) => {
    if (connection.mustClose || !failureOf(error).engineCode) throw error;
  });
}

const keyOf = (address: Address): string => `${serverOf(address)}/${address.dbname}`;
