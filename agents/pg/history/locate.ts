import { fault } from "../../../protocol/errors.ts";
import type { Identity } from "../../../protocol/model.ts";
import { SEEDS_TABLE } from "../../../protocol/tables.ts";
import { quoteName } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import { type Home, howToGoOn, howToName } from "../connection/home.ts";
import { quoteText } from "../dialect.ts";
import { type Candidate, Evidence, type Login } from "./evidence.ts";
import { defaultHistoryMark, poolerHistoryMark } from "./history-table.ts";

const STOCK_PATH = '"$user", public';
/** Copies of a server share its system identifier, but never the microsecond in which it started. */
const DATABASE_ID = "extract(epoch FROM pg_catalog.pg_postmaster_start_time()) || ' ' || pg_catalog.current_database()";

export interface Located {
  readonly home: Home;
  /** As in `Identity`, if the server had to be asked. */
  readonly database?: string;
}

/**
 * Works out a target whose schema nothing names. A new history goes where an unqualified CREATE would go, and one that
 * lies elsewhere is used if it is this target's. Throws `ambiguous_history` where that cannot be told.
 *
 * A search path set in the session is the owner's choice on a `borrowed` connection. On any other it is a pooler's, or
 * what another of its clients left behind.
 */
export async function locate(connection: Connection, named: Home, table: string, borrowed = false): Promise<Located> {
  if (named.confined || (named.searchPath && named.searchPath[0] !== "$user")) return { home: named };
  const { database, login, candidates } = await findCandidates(connection, named, table, borrowed);
  const own = candidates.find(({ schema }) => schema === login.schema);
  const evidence = new Evidence(connection, table, login);
  const homeIn = (schema: string, historySchema: string, partial: boolean): Located => ({
    database,
    home: {
      ...named,
      schema,
      historySchema,
      partial: partial || named.partial,
      defaultPath: login.pathOrigin === "client" ? undefined : login.path,
      byPooler: login.pathOrigin === "pooler",
      borrowed,
    },
  });

  const inOwnSchema = homeIn(login.schema, login.schema, login.schema !== "public" && login.pathOrigin !== "database");
  const here = login.namesPublic ? homeIn("public", "public", true) : inOwnSchema;
  const hereWith = (doubts: Partial<Home>): Located => ({ database, home: { ...here.home, ...doubts } });
  // Seeds run only once the target's history has been found, so a doubtful record of seeds is another target's.
  const isSettled = table === SEEDS_TABLE;
  if (own) {
    const doubted = !isSettled && (await evidence.doubtAbout(own, candidates));
    if (doubted) throw ambiguity(doubted, await evidence.described(doubted), login, table, borrowed);
    return isSettled ? here : hereWith({ tablesIn: await evidence.tablesElsewhere(own) });
  }
  const mayBeOurs = ({ schema, marked }: Candidate): boolean =>
    marked || schema === login.fallback || !named.spared?.includes(schema);
  const unlisted = candidates.filter(mayBeOurs);
  const [found, ...others] = await evidence.notOthers(unlisted);
  if (!found) return hereWith({ historiesBeside: evidence.inNamedSchemas(unlisted) });
  const tie = others.length === 0 && (await evidence.tie(found));
  if (tie) return homeIn(tie.schema, found.schema, tie.partial);
  if (isSettled) return here;
  throw ambiguity(found, await evidence.described(found), login, table, borrowed);
}

export async function databaseOf(connection: Connection): Promise<string> {
  return (await connection.value(`SELECT ${DATABASE_ID}`)) ?? "";
}

export function identityOf(database: string, home: Home): Identity {
  const options = home.partial ? { search_path: (pathOf(home) ?? [home.schema]).map(quoteName).join() } : undefined;
  const schema = home.historySchema ?? home.schema;
  return { database, schema, home: schema === home.schema ? undefined : home.schema, options };
}

/** The path under which a target's objects print as they would in a scratch database that is built like it. */
export function pathOf({ schema, searchPath, defaultPath, partial }: Home): readonly string[] | undefined {
  if (!defaultPath || (schema === "public" && !partial)) return searchPath;
  return [...new Set([schema, ...defaultPath])];
}

async function findCandidates(
  connection: Connection,
  { schema: fallback, searchPath }: Home,
  table: string,
  borrowed: boolean,
): Promise<{ database: string; login: Login; candidates: Candidate[] }> {
  const path = searchPath ? [`SET LOCAL search_path = ${searchPath.map(quoteName).join()}`] : [];
  const setUp = ["BEGIN ISOLATION LEVEL READ COMMITTED", ...path];
  // The path is read first. If a racing runner's migration has changed it, that runner's history is then seen too.
  const [settings, histories] = (
    await connection
      .run([
        ...setUp,
        `SELECT ${DATABASE_ID}, pg_catalog.to_json(pg_catalog.current_schemas(false)), current_user,
        pg_catalog.current_setting('search_path'), CASE WHEN pg_catalog.current_setting('search_path') <> ${quoteText(STOCK_PATH)}
          THEN (SELECT source FROM pg_catalog.pg_settings WHERE name = 'search_path') END`,
        `SELECT c.oid, nspname, pg_catalog.pg_get_userbyid(relowner), (SELECT description FROM pg_catalog.pg_description
          WHERE objoid = c.oid AND classoid = c.tableoid AND objsubid = 0)
        FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
        WHERE relname = ${quoteText(table)} AND relpersistence <> 't' ORDER BY nspname`,
        "COMMIT",
      ])
      .catch(async (error) => {
        await connection.run(["ROLLBACK"], "never").catch(() => {});
        throw error;
      })
  ).slice(setUp.length);

  const [database, json, role, written, source] = settings?.rows[0] ?? [];
  const schemas = (JSON.parse(json ?? "[]") as string[]).filter((name) => !name.startsWith("pg_"));
  const schema = schemas[0] ?? fallback;
  const origins: Readonly<Record<string, Login["pathOrigin"]>> = {
    user: "login",
    "database user": "login",
    client: "client",
    session: borrowed ? "client" : "pooler",
  };
  const pathOrigin = origins[searchPath ? "" : (source ?? "")] ?? (schema === role ? "login" : "database");
  const login: Login = {
    role: role ?? "",
    schema,
    path: schemas,
    fallback,
    pathOrigin,
    namesPublic: pathOrigin === "client" && /^\s*"?public"?\s*(,|$)/.test(written ?? ""),
  };
  const candidates = (histories?.rows ?? []).map(
    ([oid, name, owner, comment]): Candidate => ({
      oid: Number(oid),
      schema: name ?? "",
      owner: owner ?? "",
      marked: comment === defaultHistoryMark(name ?? "") || comment === poolerHistoryMark(name ?? ""),
      byPooler: comment === poolerHistoryMark(name ?? ""),
    }),
  );
  return { database: database ?? "", login, candidates };
}

/** `described` are the schemas whose tables the history seems to describe. */
function ambiguity(
  found: Candidate,
  described: readonly string[],
  login: Login,
  table: string,
  borrowed: boolean,
): Error {
  const history = `${quoteName(found.schema)}.${quoteName(table)}`;
  const likely = [found.schema, login.schema].find((name) => described.includes(name)) ?? described[0] ?? found.schema;
  const seems =
    described.length > 0
      ? `It seems to describe the tables in ${described.join(" and ")}`
      : "It shows no tables of its own";
  const message = `The history ${history} may be another target's. ${seems}, and ${login.role} creates tables in ${login.schema}.`;
  const ways = [howToGoOn(likely, found.schema, table, { borrowed })];
  if (login.schema !== likely && login.schema !== found.schema) {
    ways.push(
      `To run every migration in ${login.schema}, as a target of its own: ${howToName(login.schema, { borrowed })}.`,
    );
  }
  return fault("ambiguous_history", message, { hint: ways.join("\n") });
}
