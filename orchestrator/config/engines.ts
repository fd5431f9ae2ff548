import { fault } from "../../protocol/errors.ts";
import { searchPathIn } from "../../protocol/search-path.ts";
import { schemeOf } from "../../protocol/url.ts";
import type { Config } from "./config.ts";
import { didYouMean } from "./nearest.ts";

/** All that the orchestrator knows of an engine before its agent starts: how its URLs are written. */
export interface EngineKind {
  readonly name: string;
  readonly schemes: readonly string[];
  /** `opaque` URLs are passed on as they are. */
  readonly urls: "file" | "server" | "opaque";
  /** Those of a server engine's schemes that name a file. `engineFor` then gives the engine with `urls: "file"`. */
  readonly fileSchemes?: readonly string[];
  /** The URL option that names the database, in place of the path. With it, one file may hold several. */
  readonly databaseOption?: string;
  readonly defaultPort?: string;
  /** The environment variables that its clients read. */
  readonly variables?: { readonly all: RegExp } & Readonly<
    Partial<Record<"host" | "port" | "database" | "password", string>>
  >;
  /** URL options that choose a part of the database, and so tell two targets apart. */
  readonly placeOptions?: readonly string[];
  /** The schema that those options name, if they do. */
  readonly schemaIn?: (params: Readonly<Record<string, string>>) => string | undefined;
}

const BUILT_IN: readonly EngineKind[] = [
  {
    name: "postgres",
    schemes: ["postgres", "postgresql"],
    urls: "server",
    defaultPort: "5432",
    variables: { all: /^PG[A-Z_]+$/, host: "PGHOST", port: "PGPORT", database: "PGDATABASE", password: "PGPASSWORD" },
    placeOptions: ["schema", "search_path", "currentSchema", "options"],
    schemaIn(params) {
      const first = searchPathIn(params)?.[0];
      // Only the server knows whether the login has a schema.
      return first === "$user" ? undefined : first;
    },
  },
  {
    name: "mysql",
    schemes: ["mysql", "mariadb"],
    urls: "server",
    defaultPort: "3306",
    variables: {
      all: /^MYSQL_(HOST|TCP_PORT|PWD)$/,
      host: "MYSQL_HOST",
      port: "MYSQL_TCP_PORT",
      password: "MYSQL_PWD",
    },
    placeOptions: ["socket"],
  },
  { name: "sqlite", schemes: ["sqlite", "sqlite3", "file"], urls: "file" },
  {
    name: "surreal",
    schemes: ["ws", "wss", "surrealkv", "rocksdb"],
    urls: "server",
    fileSchemes: ["surrealkv", "rocksdb"],
    databaseOption: "database",
    placeOptions: ["namespace"],
  },
];

export function enginesOf({ agents }: Pick<Config, "agents">): EngineKind[] {
  const own = Object.keys(agents).filter((name) => !BUILT_IN.some((engine) => engine.name === name));
  return [...own.map((name): EngineKind => ({ name, schemes: [name], urls: "opaque" })), ...BUILT_IN];
}

/** The names that an `engines` directive may use. */
export function engineNames(config: Pick<Config, "agents">): string[] {
  return [...enginesOf(config).map(({ name }) => name), "mssql"];
}

export function engineFor(url: string, engines: readonly EngineKind[]): EngineKind {
  const scheme = schemeOf(url);
  const engine = engines.find(({ schemes }) => schemes.includes(scheme));
  if (engine) return engine.fileSchemes?.includes(scheme) ? { ...engine, urls: "file" } : engine;
  const schemes = engines.flatMap((each) => each.schemes);
  throw fault("invalid_target", `No agent serves ${scheme}: URLs.`, {
    hint: didYouMean(scheme, schemes) ?? `URLs start with ${schemes.map((each) => `${each}:`).join(", ")}.`,
  });
}
