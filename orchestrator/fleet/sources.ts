import { resolve } from "node:path";
import { FlotillaError, failureOf } from "../../protocol/errors.ts";
import { findFiles } from "../../protocol/files.ts";
import type { Rows } from "../../protocol/model.ts";
import { findSecrets, redactFailure } from "../../protocol/secrets.ts";
import { formatFileUrl, formatServerUrl, parseServerUrl } from "../../protocol/url.ts";
import type { Config, Source } from "../config/config.ts";
import { compareText, isPattern, matcher } from "../config/patterns.ts";
import { decodeText, readText, shownPath } from "../files/text.ts";
import { type Labels, withoutExtension } from "./target.ts";
import { FIELD } from "./template.ts";

/** What finding targets asks of an agent, or of the user. */
export interface Discovery {
  list(url: string, kind: "databases" | "schemas" | "files", agent?: string): Promise<readonly string[]>;
  query(url: string, sql: string, base: string): Promise<Rows>;
  stdin(): Promise<Buffer>;
}

/** One target as its source yields it, before the source's templates are filled. */
export interface SourceRow {
  /** `name`, `url`, `schema` and `password` mean what they say. The others are labels. */
  readonly values: Labels;
  readonly origin: string;
}

export async function rowsOf(source: Source, config: Config, discovery: Discovery): Promise<SourceRow[]> {
  const { origin, url = "" } = source;
  if (source.glob) return filesOf(source, source.glob, discovery);
  if (source.file) return rowsOfList(source, source.file, config, discovery);
  if (source.query) return rowsOfQuery(source, source.query, discovery);
  const patterns = source.schemas ?? source.databases;
  if (!patterns) return [{ values: {}, origin }];

  const kind = source.schemas ? "schemas" : "databases";
  const server = source.password ? formatServerUrl({ ...parseServerUrl(url), password: source.password }) : url;
  const existing = patterns.some(isPattern)
    ? await asking(origin, server, discovery.list(server, kind, source.agent))
    : [];
  // A name with no wildcard is a target whether or not it exists, so that it can be reported missing, or created.
  const names = new Set([
    ...existing.filter(matcher(patterns)).sort(compareText),
    ...patterns.filter((each) => !isPattern(each)),
  ]);
  const valuesOf = (name: string): Labels =>
    kind === "schemas" ? { schema: name, url } : { database: name, url: withDatabase(url, name) };
  return [...names].map((name) => ({ values: valuesOf(name), origin }));
}

function withDatabase(url: string, database: string): string {
  const { params, ...parts } = parseServerUrl(url);
  const { dbname: _, ...others } = params;
  return formatServerUrl({ ...parts, params: others, database });
}

/** A source that names its agent has its files where that agent runs, so the agent looks for them. */
async function filesOf(
  { agent, base, origin }: Source,
  patterns: readonly string[],
  discovery: Discovery,
): Promise<SourceRow[]> {
  const urlOf = (path: string): string => formatFileUrl({ scheme: "sqlite", path, params: {} });
  const remotely = async (pattern: string): Promise<readonly string[]> =>
    asking(origin, "", discovery.list(urlOf(pattern), "files", agent));
  const wanted = patterns.filter((each) => !each.startsWith("!"));
  const unwanted = patterns.filter((each) => each.startsWith("!"));
  const isUnwanted = matcher(unwanted.map((each) => each.slice(1)));
  const paths = agent
    ? (await Promise.all(wanted.map(remotely))).flat().filter((path) => !isUnwanted(path))
    : await findFiles(patterns, base);
  return [...new Set(paths)].sort(compareText).map((path) => ({
    values: { name: `${agent ? `${agent}:` : ""}${withoutExtension(path)}`, url: urlOf(path) },
    origin,
  }));
}

async function rowsOfList(source: Source, name: string, { cwd }: Config, discovery: Discovery): Promise<SourceRow[]> {
  const path = resolve(source.base, name);
  const file = name === "-" ? "stdin" : shownPath(path, cwd);
  const how = {
    file,
    code: "invalid_target",
    encoding: source.encoding,
    encodingSetting: "`encoding` in its [[targets]]",
  } as const;
  const text = name === "-" ? decodeText(await discovery.stdin(), how) : readText(path, how);
  const fields = [source.url ?? "{url}", source.schema ?? ""].flatMap((template) => [...template.matchAll(FIELD)]);
  const needed = [...new Set(fields.map(([, field = ""]) => field.toLowerCase()))];
  const { parseList } = await import("./list.ts");
  return parseList(text, file, needed.length > 0 ? needed : ["schema"]).map(({ values, line }) => ({
    values,
    origin: line ? `${file}:${line}` : file,
  }));
}

async function rowsOfQuery(
  { origin, base }: Source,
  { url, sql }: { url: string; sql: string },
  discovery: Discovery,
): Promise<SourceRow[]> {
  const { columns, rows } = await asking(origin, url, discovery.query(url, sql, base));
  return rows.map((row) => ({
    values: Object.fromEntries(
      columns.map((name, index) => [name.toLowerCase(), row[index]]).filter(([, value]) => value),
    ),
    origin,
  }));
}

async function asking<T>(origin: string, url: string, answer: Promise<T>): Promise<T> {
  try {
    return await answer;
  } catch (error) {
    const failure = redactFailure(failureOf(error), findSecrets(url));
    throw new FlotillaError({ ...failure, message: `The targets of ${origin} cannot be found: ${failure.message}` });
  }
}
