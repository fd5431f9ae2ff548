import { failureOf } from "../../../protocol/errors.ts";
import { quoteName } from "../../kit/tokens.ts";
import { quoteText } from "../dialect.ts";
import type { Connection } from "./connection.ts";

const NOT_PERMITTED = "42501";

/** Ends its sessions too. With FORCE, a plain login may not end autovacuum's; without, the server does that for anyone. */
export async function dropDatabase(admin: Connection, name: string): Promise<void> {
  const drop = `DROP DATABASE IF EXISTS ${quoteName(name)}`;
  await admin.run([`${drop} WITH (FORCE)`]).catch(async (error) => {
    if (failureOf(error).engineCode !== NOT_PERMITTED) throw error;
    await admin.rows(`SELECT pg_catalog.pg_terminate_backend(pid) FROM pg_catalog.pg_stat_activity a, pg_catalog.pg_database d
      WHERE d.oid = datid AND d.datname = ${quoteText(name)} AND pg_has_role(datdba, 'USAGE') AND usesysid IS NOT NULL`);
    await admin.run([drop]);
  });
}
