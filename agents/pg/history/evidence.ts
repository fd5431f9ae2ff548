import { getOrInsert } from "../../../protocol/collections.ts";
import { parseNameList } from "../../../protocol/search-path.ts";
import { ownTables } from "../../../protocol/tables.ts";
import { quoteName } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import { quoteText } from "../dialect.ts";
import { isUserTable, nameList } from "../sql/scope.ts";
import { tablesOfSchema } from "./history-table.ts";

/** Where a connection's unqualified names lead. */
export interface Login {
  readonly role: string;
  /** Where it creates tables. */
  readonly schema: string;
  /** The schemas of its search path that exist. */
  readonly path: readonly string[];
  /** Who chose that: the database or server for everyone, the role for itself, or a client or a pooler for this connection. */
  readonly pathOrigin: "database" | "login" | "client" | "pooler";
  /** The client's path begins with `public`. */
  readonly namesPublic: boolean;
  /** Where a history with no mark may lie for this login, whatever its path. */
  readonly fallback: string;
}

/** A history table of the wanted name, somewhere in the database. */
export interface Candidate {
  readonly oid: number;
  readonly schema: string;
  readonly owner: string;
  /** Its comment says that a default search path led to its schema. A tenant's has no such comment. */
  readonly marked: boolean;
  /** That path was a pooler's. */
  readonly byPooler: boolean;
}

interface Schema {
  readonly name: string;
  readonly hasHistory: boolean;
  /** The other roles whose search path leads here. */
  readonly logins: readonly string[];
  readonly tableOwners: readonly string[];
}

/** A schema whose objects a history describes. */
interface Served extends Schema {
  /** One of the history's migrations made the schema itself. */
  readonly created: boolean;
  /** Its objects may have come there by another login's or client's search path. */
  readonly isRival: boolean;
}

/** Asks the catalogue whose a history is. It asks nothing in the common case, of one login and one history. */
export class Evidence {
  readonly #connection: Connection;
  readonly #table: string;
  readonly #login: Login;
  #schemas: Promise<Schema[]> | undefined;

  constructor(connection: Connection, table: string, login: Login) {
    this.#connection = connection;
    this.#table = table;
    this.#login = login;
  }

  /** The login's schema has the history `own`. Gives a history that casts doubt on it, if there is one. */
  async doubtAbout(own: Candidate, all: readonly Candidate[]): Promise<Candidate | undefined> {
    const { role, fallback, pathOrigin, namesPublic } = this.#login;
    if (own.schema !== fallback) {
      if (pathOrigin === "pooler" && !own.marked) return own;
      const other = all.find(({ schema }) => schema === fallback);
      if (!other || own.marked || pathOrigin === "client") return undefined;
      return (await this.tie(other)) ? other : undefined;
    }
    if (namesPublic || (own.owner === role && !this.#pathIsPerConnection)) return undefined;
    const served = await this.#served(own);
    const servesOnlyOthers = served.some(({ isRival }) => isRival) && !served.some(({ name }) => name === own.schema);
    return servesOnlyOthers ? own : undefined;
  }

  /** The login's schema has no history. Gives those elsewhere that may be this target's all the same. */
  async notOthers(all: readonly Candidate[]): Promise<Candidate[]> {
    const { schema: home, path, fallback, pathOrigin } = this.#login;
    // A client has chosen its schema, so a history known to be another schema's matters only if its tables would be hidden.
    if (pathOrigin === "client")
      return all.filter(({ schema, marked }) => (marked ? path.includes(schema) : schema === fallback));
    const near = all.filter(
      ({ schema, marked }) => marked || schema === fallback || (home !== fallback && path.includes(schema)),
    );
    if (near.length === 0) return pathOrigin === "database" ? this.#inOwnersHome(all) : [];
    if (pathOrigin !== "login") return near;
    const schemas = await this.#readSchemas();
    const others = new Set(schemas.filter(({ logins }) => logins.length > 0).map(({ name }) => name));
    // A migration that names a shared table would be run on it a second time.
    const sharers = new Set(schemas.flatMap(({ hasHistory, tableOwners }) => (hasHistory ? [] : tableOwners)));
    return near.filter(
      ({ schema, marked, owner }) => !marked || !others.has(schema) || path.includes(schema) || sharers.has(owner),
    );
  }

  /** Where the target's objects are, if a history outside the login's schema is this target's for certain. */
  async tie(history: Candidate): Promise<{ schema: string; partial: boolean } | undefined> {
    const { role, schema: home, path, fallback, pathOrigin } = this.#login;
    if (!history.marked && history.schema !== fallback) return undefined;
    // Through a pooler that sets the path and past it, one login's tables go to two schemas.
    const isPooled = pathOrigin === "pooler";
    if (history.marked && history.byPooler !== isPooled && pathOrigin !== "client") return undefined;
    const served = await this.#served(history);
    if (served.some(({ created, isRival }) => isRival && !created)) return undefined;
    if (isPooled && served.some(({ name, tableOwners }) => name === history.schema && tableOwners.length > 0))
      return undefined;

    const here = served.find(({ name }) => name === home);
    if (here) {
      const hasDatabase = here.created || pathOrigin === "database" || served.some(({ name }) => name === "public");
      return { schema: home, partial: this.#pathIsPerConnection || !hasDatabase };
    }
    const leadsEveryoneHere = pathOrigin === "database" || (pathOrigin === "login" && history.owner === role);
    const seesItsTables = served.every(
      ({ name, created, isRival }) => path.includes(name) || (created && !isRival && name !== history.schema),
    );
    return leadsEveryoneHere && seesItsTables ? { schema: history.schema, partial: false } : undefined;
  }

  /**
   * The one schema that has all the tables of the history `own`, if that is not its own and nothing says that this
   * login's path was in force when they were made.
   */
  async tablesElsewhere(own: Candidate): Promise<string | undefined> {
    const { fallback, pathOrigin, namesPublic } = this.#login;
    const samePath = own.marked && own.byPooler === (pathOrigin === "pooler");
    if (own.schema !== fallback || samePath || namesPublic) return undefined;
    const ownTable = await this.#connection.rows(
      `SELECT FROM pg_catalog.pg_namespace n WHERE nspname = ${quoteText(own.schema)}
         AND EXISTS (${tablesOfSchema(isUserTable("c", this.#table))})`,
    );
    if (ownTable.length > 0) return undefined;
    const written = await writtenBy(this.#connection, own.schema, this.#table);
    const [only, second] = (await this.#readSchemas()).filter(
      ({ name, hasHistory, tableOwners }) =>
        !hasHistory &&
        (written.size > 0 ? written.has(name) && tableOwners.length > 0 : tableOwners.includes(own.owner)),
    );
    if (!only || second) return undefined;
    // With no sign of a pooler, migrations that created the schema, or only adopted it, are taken to name it themselves.
    return own.byPooler || written.get(only.name) === false ? only.name : undefined;
  }

  /** The login's schema has no history. Gives those that were made in a named schema, and that it may have named itself. */
  inNamedSchemas(all: readonly Candidate[]): string[] {
    const { role, pathOrigin } = this.#login;
    if (pathOrigin === "client") return [];
    const named = all.filter(({ marked, owner }) => !marked && (pathOrigin !== "login" || owner === role));
    return named.map(({ schema }) => schema);
  }

  async described(history: Candidate): Promise<string[]> {
    return (await this.#served(history)).map(({ name }) => name);
  }

  /** A restore may drop the mark. A database's only history, where its owner's path leads, is still no tenant's. */
  async #inOwnersHome([only, second]: readonly Candidate[]): Promise<Candidate[]> {
    if (!only || second) return [];
    const schema = (await this.#readSchemas()).find(({ name }) => name === only.schema);
    return schema?.logins.includes(only.owner) ? [only] : [];
  }

  get #pathIsPerConnection(): boolean {
    return this.#login.pathOrigin === "client" || this.#login.pathOrigin === "pooler";
  }

  /** Whether it could be another target's home. Clients may point their paths anywhere. */
  #mayBeHome({ name, logins }: Schema): boolean {
    return name !== this.#login.schema && (logins.length > 0 || (this.#pathIsPerConnection && name !== "public"));
  }

  /**
   * The schemas that a history describes: those that could be a target's home, or failing these any other. A migration and
   * its row are written by one transaction, so the catalogue knows. After a restore or a baseline, only the tables' owner
   * is left to go by.
   */
  async #served(history: Candidate): Promise<Served[]> {
    const isOurs = ({ name }: Schema): boolean => name === history.schema || name === this.#login.schema;
    const schemas = (await this.#readSchemas()).filter((schema) => isOurs(schema) || !schema.hasHistory);
    const homes = schemas.filter((schema) => isOurs(schema) || this.#mayBeHome(schema));
    if (homes.length === 1) return homes.map((schema) => ({ ...schema, created: false, isRival: false }));
    const written = await writtenBy(this.#connection, history.schema, this.#table);
    const tiers = [homes, schemas].flatMap((tier) => [
      tier.filter(({ name }) => written.has(name)),
      tier.filter(({ tableOwners }) => tableOwners.includes(history.owner)),
    ]);
    const served: Served[] = [];
    for (const schema of tiers.find((tier) => tier.length > 0) ?? []) {
      const created = written.get(schema.name) === true;
      const anyClientMay = this.#pathIsPerConnection && !created;
      const isRival = this.#mayBeHome(schema) && (anyClientMay || (await this.#hasWriter(schema, history)));
      served.push({ ...schema, created, isRival });
    }
    return served;
  }

  /** Whether one of a schema's logins may have run the history's migrations. Many a role is only a schema's namesake. */
  async #hasWriter({ logins, tableOwners }: Schema, history: Candidate): Promise<boolean> {
    if (logins.length === 0) return false;
    const writers = await this.#connection.rows(
      `SELECT FROM pg_catalog.pg_roles r, pg_catalog.pg_class h WHERE h.oid = ${history.oid} AND rolname = ANY (${nameList(logins)})
         AND (pg_has_role(r.oid, relowner, 'MEMBER')
           OR rolname = ANY (${nameList(tableOwners)}) AND has_table_privilege(r.oid, h.oid, 'INSERT'))`,
    );
    return writers.length > 0;
  }

  #readSchemas(): Promise<Schema[]> {
    this.#schemas ??= readSchemas(this.#connection, this.#table, this.#login);
    return this.#schemas;
  }
}

/** The schemas in which a history's transactions made something, each with whether they made the schema too. */
export async function writtenBy(connection: Connection, schema: string, table: string): Promise<Map<string, boolean>> {
  const readable = await connection.rows(
    `SELECT FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
     WHERE relname = ${quoteText(table)} AND nspname = ${quoteText(schema)} AND relkind = 'r'
       AND has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE')`,
  );
  if (readable.length === 0) return new Map();
  // Rows that share a transaction, or came before the table's key, may have been restored with all else in the database.
  // A grant rewrites a schema's row, but not the record of its owner.
  const rows = await connection.rows(
    `WITH migration AS (SELECT xmin::text AS id FROM ${quoteName(schema)}.${quoteName(table)} h
       WHERE NOT EXISTS (SELECT FROM pg_catalog.pg_index i WHERE indrelid = h.tableoid AND indisprimary
         AND i.xmin = h.xmin AND i.cmin::text::bigint > h.cmin::text::bigint)
       GROUP BY 1 HAVING count(*) = 1)
     SELECT nspname, created FROM pg_catalog.pg_namespace n, LATERAL (SELECT nspname <> 'public' AND coalesce(
         (SELECT o.xmin::text FROM pg_catalog.pg_shdepend o JOIN pg_catalog.pg_database b ON b.oid = dbid
           WHERE datname = current_database() AND classid = n.tableoid AND objid = n.oid AND deptype = 'o'),
         n.xmin::text) IN (TABLE migration)) made (created)
     WHERE created OR n.oid IN (SELECT refobjid FROM pg_catalog.pg_depend d
       WHERE refclassid = 'pg_catalog.pg_namespace'::regclass AND d.xmin::text IN (TABLE migration) AND objid NOT IN (
         SELECT oid FROM pg_catalog.pg_class WHERE relname IN (${ownTables(table).map(quoteText).join()})))`,
  );
  return new Map(rows.map(([name, created]) => [name ?? "", created === "t"]));
}

async function readSchemas(connection: Connection, table: string, { role, schema }: Login): Promise<Schema[]> {
  const [schemas, logins] = await connection.run([
    `SELECT nspname, n.oid IN (SELECT relnamespace FROM pg_catalog.pg_class WHERE relname = ${quoteText(table)}), to_json(owners)
     FROM pg_catalog.pg_namespace n LEFT JOIN (
       SELECT relnamespace, array_agg(DISTINCT pg_get_userbyid(relowner)) AS owners FROM pg_catalog.pg_class c
       WHERE c.oid >= 16384 AND ${isUserTable("c", table)} GROUP BY 1) tables ON relnamespace = n.oid
     WHERE nspname !~ '^pg_'`,
    `SELECT rolname, (SELECT substr(setting, 13) FROM pg_catalog.pg_db_role_setting, unnest(setconfig) setting
        WHERE setrole = r.oid AND starts_with(setting, 'search_path=')
          AND setdatabase IN (0, (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database()))
        ORDER BY setdatabase DESC LIMIT 1)
     FROM pg_catalog.pg_roles r WHERE rolname <> ${quoteText(role)} OR rolname <> session_user`,
  ]);
  const loginsBySchema = new Map<string, string[]>();
  for (const [name, path] of logins?.rows ?? []) {
    const [first = "$user"] = parseNameList(path ?? "");
    const home = first === "$user" ? (name ?? "") : first;
    if (home === schema || home === "public") continue;
    getOrInsert(loginsBySchema, home, () => []).push(name ?? "");
  }
  return (schemas?.rows ?? []).map(([name, hasHistory, owners]) => ({
    name: name ?? "",
    hasHistory: hasHistory === "t",
    logins: loginsBySchema.get(name ?? "") ?? [],
    tableOwners: JSON.parse(owners ?? "[]"),
  }));
}
