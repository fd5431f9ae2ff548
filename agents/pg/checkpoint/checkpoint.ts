import type { Dumped, Replayed } from "../../../protocol/dump.ts";
import type { Settings } from "../../../protocol/model.ts";
import { lateClock } from "../../kit/clock.ts";
import { quoteName } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import type { Home } from "../connection/home.ts";
import { quoteText } from "../dialect.ts";
import { quotedSearchPath } from "../schema/catalog.ts";
import { atHome, beginReading, dumpPlace } from "../schema/dump.ts";
import { type Probe, revokesQuery } from "../schema/privileges.ts";
import { coverageOf } from "../schema/survey.ts";
import { outlineName } from "../scratch/outline.ts";
import { depends } from "../sql/scope.ts";
import { carriedOf, carriedText, isRoleBlock, type Names } from "./carried.ts";
import { CLOCK_RULES, frozenIn } from "./frozen.ts";
import { probeSql, probesFor } from "./probes.ts";
import { type Source, sourcesOf } from "./sources.ts";

/** A whole database's dump cannot tell shared objects from the rest, and would give each tenant a copy. */
const NOT_FOR_TENANTS = `DO $$ BEGIN
  IF pg_catalog.current_schema() <> 'public' THEN
    RAISE 'This checkpoint is for whole databases, and its migrations have shared objects.'
      USING HINT = 'Delete it, and squash again with the tenants in [[targets]].';
  END IF;
END $$;\n\n`;

/**
 * The files let go of shared objects after each of them. A checkpoint holds them to its end, so tenants that start
 * together would deadlock. One that waits for its turn holds nothing, and so may wait longer than for a table.
 */
const ONE_AT_A_TIME = `DO $$ DECLARE usual text := pg_catalog.current_setting('lock_timeout'); BEGIN
  PERFORM pg_catalog.set_config('lock_timeout', '60s', true), pg_catalog.pg_advisory_xact_lock(1718382452, 1);
  PERFORM pg_catalog.set_config('lock_timeout', usual, true);
END $$;\n\n`;
/** Statements that lock no shared table. Even an INSERT's lock stands in the way of another tenant's foreign key. */
const UNCONTENDED = /^(create (extension|schema) |set |reset )/;

/** The history table is made after the checkpoint's statements, and so gets these. */
const GRANTS_ON_NEW_TABLES = /ALTER DEFAULT PRIVILEGES (IN SCHEMA \S+ )?GRANT [A-Z, ]+ ON TABLES /;

/** What the server knows beside the dump. */
interface CheckpointContext {
  readonly login: string;
  readonly days: readonly string[];
  /** All but the login. */
  readonly roles: readonly string[];
  readonly names: Names;
  readonly historyIsGranted: boolean;
}

/** A checkpoint of the scripts that have run on a scratch database: the statements that it repeats, and then a dump. */
export async function checkpointOf(
  connection: Connection,
  place: Home,
  replayed: Replayed,
  settings: Settings,
): Promise<Dumped> {
  const shared = replayed.scripts.some(({ options }) => options.shared);
  // Nothing keeps migrations inside a schema that a URL names. Unless they tell shared objects apart, all is the target's.
  const isTenant = place.schema !== "public" && (place.confined || (shared && place.partial === true));
  const home = isTenant ? place : { ...place, confined: false, partial: false };
  const sources = sourcesOf(replayed);
  const { login, days, roles, names, historyIsGranted } = await contextOf(connection, home, settings);
  const probes = probesFor(sources, roles);
  if (replayed.probe !== undefined) {
    const probe = probes[replayed.probe];
    return { sql: probe ? await revokes(connection, home, probe, settings) : "" };
  }

  const tenant = isTenant ? names : undefined;
  const carried = carriedOf(sources, tenant);
  const dump = await dumpPlace(connection, home, true, settings, { scratch: true, named: namedInGrants(sources) });
  const hadShared = shared || replayed.scripts.some(({ text }) => text.includes(NOT_FOR_TENANTS));
  const opening = [
    hadShared && home.schema === "public" ? NOT_FOR_TENANTS : "",
    isTenant && !carried.every(({ outline }) => UNCONTENDED.test(outline)) ? ONE_AT_A_TIME : "",
  ].join("");
  const isCarried = new Set(carried);
  const dumped = sources.filter((source) => !isCarried.has(source));
  const blocks = carried.filter((source) => isRoleBlock(source, isTenant));
  return {
    sql: opening + carriedText(carried, isTenant) + dump,
    shared: shared && isTenant,
    warnings: [
      ...(namesLogin([...dumped, ...blocks], login) ? [loginWarning(login)] : []),
      ...new Set([...dumped.filter(asksForRoles), ...carried.filter(grantsToNewRole)].map(conditionWarning)),
      ...(historyIsGranted || GRANTS_ON_NEW_TABLES.test(dump) ? [historyWarning(settings.table)] : []),
    ],
    frozen: frozenIn(dumped, { dump, login, days, tenant }),
    probes: probes.map(probeSql),
    clock: lateClock(replayed, CLOCK_RULES),
  };
}

async function contextOf(connection: Connection, { schema }: Home, settings: Settings): Promise<CheckpointContext> {
  const history = quoteText(`${quoteName(schema)}.${quoteName(settings.table)}`);
  const named = (catalog: string, prefix: string): string =>
    `SELECT ${prefix}name, ${prefix}namespace, ${depends("x.tableoid", "x.oid", "e")} FROM pg_catalog.${catalog} x WHERE oid >= 16384`;
  const [facts, days, roles, names] = await connection.run([
    `SELECT current_user, (SELECT relacl IS NOT NULL FROM pg_catalog.pg_class WHERE oid = to_regclass(${history}))`,
    "SELECT to_char(now() + make_interval(days => n), 'YYYY-MM-DD') FROM generate_series(-2, 2) n",
    `SELECT rolname FROM pg_catalog.pg_roles WHERE rolname <> current_user ORDER BY rolname`,
    `SELECT name, nspname = ${quoteText(schema)}
     FROM (${[named("pg_class", "rel"), named("pg_proc", "pro"), named("pg_type", "typ")].join(" UNION ALL ")}) o (name, namespace, added)
     JOIN pg_catalog.pg_namespace n ON n.oid = namespace WHERE nspname !~ '^pg_' AND NOT added`,
  ]);
  const column = (rows: readonly (string | null)[][] = []): string[] => rows.map(([value]) => value ?? "");
  const where = (isHome: string): Set<string> =>
    new Set(column(names?.rows.filter((row) => row[1] === isHome)).map(outlineName));
  const [login, granted] = facts?.rows[0] ?? [];
  return {
    login: login ?? "",
    days: column(days?.rows),
    roles: column(roles?.rows),
    names: { home: where("t"), outside: where("f") },
    historyIsGranted: granted === "t",
  };
}

async function revokes(connection: Connection, home: Home, probe: Probe, settings: Settings): Promise<string> {
  const query = revokesQuery(coverageOf(home, settings.table, false), probe);
  const setPath = `SET LOCAL search_path = ${quotedSearchPath(home)}`;
  const results = await connection.run([...beginReading(settings), setPath, query, "ROLLBACK"]);
  return (results.at(-2)?.rows ?? []).map(([statement]) => `${atHome(statement ?? "")};\n`).join("\n");
}

function namedInGrants(sources: readonly Source[]): string[] {
  const objects = sources.flatMap(({ outline }) => [...outline.matchAll(/\b(?:grant|revoke) [^;]*?\bon ([^;]*)/g)]);
  return [...new Set(objects.flatMap(([, words = ""]) => words.match(/\w+/g) ?? []))];
}

/** What the login owns or may do anyway leaves no trace when a migration gives it that by name. */
function namesLogin(sources: readonly Source[], login: string): boolean {
  const grantees =
    /\b(?:owner to|authorization|for role|for user|set role|(?:grant|revoke) [^;]*? (?:to|from)) ((?:\S+ , )*\S+)/g;
  return sources.some(({ outline }) =>
    [...outline.matchAll(grantees)].some(([, list = ""]) => list.split(" ").includes(outlineName(login))),
  );
}

function asksForRoles({ reached }: Source): boolean {
  const asks = /\b(pg_(roles|user|authid|has_role)|to_regrole|undefined_object)\b/;
  return reached.some((outline) => asks.test(outline) && /\b(grant|revoke|owner to|create policy) /.test(outline));
}

/** Where the role is there already, the replay passes over such a grant, and so the dump lacks it. */
function grantsToNewRole(source: Source): boolean {
  const inBranch =
    /\bcreate (role|user) ((?!\b(end if|exception) ).)*\b((grant|revoke) [^;]*\bon (?!schema (public|%) |database )|owner to |create policy )/;
  const isConditional = asksForRoles(source) || source.outline.includes(" duplicate_object ");
  return isConditional && inBranch.test(source.outline);
}

function conditionWarning({ script }: Source): string {
  return `Migration ${script.migration} grants or revokes according to which roles there are. The checkpoint has only what it did with those of the scratch server.`;
}

function loginWarning(login: string): string {
  return `The migrations name the role ${login} as an owner or in a grant or revoke, and the scratch database was made as ${login} too. The checkpoint gives that to whoever applies it. If that is another role, squash as that one.`;
}

function historyWarning(table: string): string {
  return `The migrations' grants or default privileges can reach the table ${table}, whose privileges the checkpoint does not carry.`;
}
