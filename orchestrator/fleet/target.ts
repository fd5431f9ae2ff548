import { statSync } from "node:fs";
import { basename, extname, posix, resolve } from "node:path";
import { fault } from "../../protocol/errors.ts";
import { realPath } from "../../protocol/files.ts";
import type { Target as Address } from "../../protocol/model.ts";
import { redact } from "../../protocol/secrets.ts";
import { formatFileUrl, formatServerUrl, parseFileUrl, parseServerUrl } from "../../protocol/url.ts";
import type { Config } from "../config/config.ts";
import type { EngineKind } from "../config/engines.ts";

export type Labels = Readonly<Record<string, string>>;

/** One database or schema to migrate. Only `address` may hold a secret. */
export interface Target {
  readonly name: string;
  readonly engine: string;
  /** The process that serves it: its engine's, or the one that its source names. */
  readonly agent: string;
  readonly address: Address;
  /** The resolved path, or the URL without secrets. */
  readonly location: string;
  /** Targets with the same server share its cap on connections. Files have none. */
  readonly server: string | undefined;
  /** Its name on that server. */
  readonly database?: string;
  /** The schema that its URL names, which is then its extent. */
  readonly namedSchema?: string;
  readonly labels: Labels;
  readonly placeholders: Labels;
  /** Where the user listed it. */
  readonly source: string;
}

/** What a URL says about its target. */
export interface Located extends Pick<Target, "address" | "location" | "server" | "database" | "namedSchema"> {
  /** Equal for two URLs of the same place. */
  readonly identity: string;
  /** A name for a target that was given none, and a longer one for when that is taken. */
  readonly names: readonly [string, string];
}

interface Site {
  readonly url: string;
  readonly schema?: string;
  readonly password?: string;
  readonly base: string;
  /** The agent that its source names. That may run on another host, where paths and `localhost` mean something else. */
  readonly via?: string;
}

export function agentsOf(targets: readonly Target[]): Set<string> {
  return new Set(targets.map(({ agent }) => agent));
}

export function locate(site: Site, engine: EngineKind, config: Pick<Config, "environment">): Located {
  const { via } = site;
  const here = locateHere(site, engine, config);
  if (via === undefined) return here;
  const server = [via, here.server].filter(Boolean).join(" ");
  return {
    ...here,
    server,
    location: `${via}:${here.location}`,
    identity: `${via} ${here.identity}`,
    names: [here.names[0], `${via}:${here.names[1]}`],
  };
}

function locateHere(site: Site, engine: EngineKind, config: Pick<Config, "environment">): Located {
  if (engine.urls === "file") return locateFile(site, engine);
  if (engine.urls === "server") return locateOnServer(site, engine, config);
  const { url, schema } = site;
  const location = redact(url);
  const name = schema ?? withoutExtension(basename(location.replace(/^[^:]*:|\?.*/g, "")));
  const server = /^[^/]*\/\/(?:[^/]*@)?([^/?]+)/.exec(location)?.[1];
  return { address: { url, schema }, location, server, identity: `${url} ${schema}`, names: [name, location] };
}

function locateFile({ url, schema, base, via }: Site, engine: EngineKind): Located {
  const parsed = parseFileUrl(url);
  if (parsed.path === ":memory:")
    throw fault("invalid_target", "A database in memory would be gone when the run ends.");
  const path = via ? posix.normalize(parsed.path) : resolve(base, parsed.path);
  const stem = withoutExtension(parsed.path);
  const options = [...(engine.placeOptions ?? []), engine.databaseOption ?? []].flat();
  const parts = options.flatMap((option) => parsed.params[option] ?? []);
  const within = (file: string): string => [file, ...parts].join("/");
  return {
    address: { url: formatFileUrl({ ...parsed, path }), schema },
    location: within(path),
    server: undefined,
    identity: within(via ? path : fileIdentity(path)),
    names: [parts.at(-1) ?? basename(stem), within(parsed.path)],
  };
}

function locateOnServer(
  { url, schema, password }: Site,
  engine: EngineKind,
  { environment }: Pick<Config, "environment">,
): Located {
  const parsed = parseServerUrl(url);
  const { params } = parsed;
  const variable = (part: "host" | "port" | "database"): string | undefined =>
    environment[engine.variables?.[part] ?? ""];
  const database = engine.databaseOption
    ? params[engine.databaseOption]
    : params.dbname || parsed.database || variable("database");
  const hint = engine.databaseOption ? `Give it the option ${engine.databaseOption}=name.` : "End it with /name.";
  if (!database) throw fault("invalid_target", "A database URL names no database.", { hint });
  const host = params.host || parsed.host || variable("host") || "localhost";
  const port = params.port || parsed.port || variable("port") || (engine.defaultPort ?? "default");
  const server = `${/^(127\.0\.0\.1|::1|\/.*)$/.test(host) ? "localhost" : host.toLowerCase()}:${port}`;
  const parts = Object.entries(params).filter(([key]) => engine.placeOptions?.includes(key));
  const part = schema ?? (parts.map(([, value]) => value).join(" ") || undefined);
  const namedSchema = schema === undefined ? engine.schemaIn?.(params) : undefined;
  const path = [database, part].filter(Boolean).join("/");
  return {
    address: { url: password ? formatServerUrl({ ...parsed, password }) : url, schema },
    location: formatServerUrl({ ...parsed, password: "", host, database, params: Object.fromEntries(parts) }),
    server,
    database,
    namedSchema,
    // Two socket folders on one machine are two servers, though they share a cap.
    identity: JSON.stringify([host.startsWith("/") ? host : "", server, database, namedSchema ?? part ?? "public"]),
    names: [schema ?? database, `${host}:${port}/${path}`],
  };
}

export function withoutExtension(path: string): string {
  return path.slice(0, path.length - extname(path).length);
}

/** Equal for all names of one file: symbolic links, hard links, other mounts, and other case where that is folded. */
function fileIdentity(path: string): string {
  try {
    const { dev, ino } = statSync(path, { bigint: true });
    return ino === 0n ? realPath(path) : `${dev}:${ino}`;
  } catch {
    return realPath(path);
  }
}

/** Columns of a list are known by their name in lower case. */
export function labelOf({ labels }: Target, key: string): string | undefined {
  return labels[key] ?? labels[key.toLowerCase()];
}
