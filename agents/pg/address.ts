import { existsSync } from "node:fs";
import { userInfo } from "node:os";
import { fault } from "../../protocol/errors.ts";
import type { Settings, Target } from "../../protocol/model.ts";
import { parseServerUrl } from "../../protocol/url.ts";

/** The connection options that are understood, each with the variable that psql reads for it. */
const VARIABLES = {
  host: "PGHOST",
  port: "PGPORT",
  dbname: "PGDATABASE",
  user: "PGUSER",
  password: "PGPASSWORD",
  passfile: "PGPASSFILE",
  options: "PGOPTIONS",
  application_name: "PGAPPNAME",
  connect_timeout: "PGCONNECT_TIMEOUT",
  channel_binding: "PGCHANNELBINDING",
  gssencmode: "PGGSSENCMODE",
  sslmode: "PGSSLMODE",
  sslrootcert: "PGSSLROOTCERT",
  sslcert: "PGSSLCERT",
  sslkey: "PGSSLKEY",
  sslcrl: "PGSSLCRL",
  sslpassword: "",
  ssl: "",
  // What other tools' URLs call the schema.
  search_path: "",
  schema: "",
  currentSchema: "",
} as const;
type Option = keyof typeof VARIABLES;

/** These choose another server. Ignoring them would migrate the wrong one. */
const UNSUPPORTED_VARIABLES = ["PGSERVICE", "PGHOSTADDR"];
/** These tune a client's pool or sockets, and change nothing about where and how safely we connect. */
const IGNORED = /^(keepalives\w*|pgbouncer|connection_limit|pool_timeout|target_session_attrs|client_encoding)$/;
const SOCKET_FOLDERS = ["/var/run/postgresql", "/run/postgresql", "/tmp"];
const SSL_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] as const;
const MAX_NAME_BYTES = 63;

export interface Address extends Readonly<Partial<Record<Exclude<Option, "port">, string>>> {
  readonly host: string;
  readonly port: number;
  readonly user: string;
  readonly dbname: string;
  readonly sslmode: (typeof SSL_MODES)[number];
}

/** Where a target's history lives. Only a `confined` target is kept inside its schema. */
export interface Place {
  readonly address: Address;
  readonly schema: string;
  readonly confined: boolean;
  readonly searchPath: readonly string[] | undefined;
}

/** Reads a URL as psql would: its query beats its other parts, which beat the PG* variables. */
export function addressOf(url: string, settings: Settings, defaultDatabase?: string): Address {
  const { host, port, user, password, database, params } = parseServerUrl(url);
  const variables = { ...process.env, ...settings.variables };
  const unknown = Object.keys(params).find((key) => !Object.hasOwn(VARIABLES, key) && !IGNORED.test(key));
  if (unknown) {
    throw fault("invalid_target", `The URL option "${unknown}" is not supported.`, {
      hint: `The options are ${Object.keys(VARIABLES).join(", ")}.`,
    });
  }
  const redirect = UNSUPPORTED_VARIABLES.find((name) => variables[name]);
  if (redirect && !host && !params.host) throw fault("invalid_target", `${redirect} is not supported. Name the host.`);

  const parts: Partial<Record<Option, string>> = { host, port, user, password, dbname: database };
  const given: Partial<Record<Option, string>> = {};
  for (const option of Object.keys(VARIABLES) as Option[]) {
    given[option] = params[option] || parts[option] || variables[VARIABLES[option]] || undefined;
  }

  const dbname = given.dbname ?? defaultDatabase;
  if (!dbname) throw fault("invalid_target", "The URL names no database.");
  if (given.host?.includes(",")) throw fault("invalid_target", "A list of hosts is not supported. Name the primary.");
  const portNumber = Number(given.port ?? 5432);
  if (!Number.isInteger(portNumber) || portNumber < 1 || portNumber > 65535)
    throw fault("invalid_target", "The port is not a port number.");
  oneOf("channel_binding", given.channel_binding ?? "prefer", ["disable", "prefer", "require"]);
  oneOf("gssencmode", given.gssencmode ?? "prefer", ["disable", "prefer"]);
  const implied = params.ssl && oneOf("ssl", params.ssl, ["true"]) && "require";
  // Anyone can get a certificate from a public authority, so it proves nothing unless the host name is checked.
  const sslmode =
    given.sslrootcert === "system"
      ? oneOf("With sslrootcert=system, sslmode", given.sslmode ?? "verify-full", ["verify-full"])
      : oneOf("sslmode", params.sslmode || implied || given.sslmode || "prefer", SSL_MODES);
  return {
    ...given,
    host: given.host ?? SOCKET_FOLDERS.find((folder) => existsSync(`${folder}/.s.PGSQL.${portNumber}`)) ?? "localhost",
    port: portNumber,
    user: given.user ?? userInfo().username,
    dbname: checkedName(dbname),
    sslmode,
  };
}

function oneOf<const T extends string>(option: string, value: string, choices: readonly T[]): T {
  const choice = choices.find((each) => each === value);
  if (choice) return choice;
  throw fault("invalid_target", `${option} must be ${choices.join(" or ")}, not "${value}".`);
}

/** A tenant's schema, or with none the whole database. */
export function homeOf(schema: string | undefined): Omit<Place, "address"> {
  if (schema === undefined) return { schema: "public", confined: false, searchPath: undefined };
  if (schema === "$user") throw fault("invalid_target", 'A search path cannot name a schema called "$user".');
  return { schema: checkedName(schema), confined: true, searchPath: [...new Set([schema, "public"])] };
}

export function placeOf(target: Target, settings: Settings, address = addressOf(target.url, settings)): Place {
  checkedName(settings.table);
  if (target.schema !== undefined) return { address, ...homeOf(target.schema) };
  const inOptions = /search_path=((?:\\.|\S)+)/.exec(address.options ?? "")?.[1]?.replace(/\\(.)/g, "$1");
  const list = address.search_path ?? address.currentSchema ?? inOptions;
  const searchPath = address.schema ? [address.schema] : list ? parseNameList(list) : undefined;
  const schema = searchPath?.find((name) => name !== "$user") ?? "public";
  return { address, schema: checkedName(schema), confined: false, searchPath };
}

function parseNameList(list: string): string[] {
  return [...list.matchAll(/"((?:[^"]|"")+)"|[^\s,]+/g)].map(
    ([name, quoted]) => quoted?.replaceAll('""', '"') ?? name.toLowerCase(),
  );
}

/** The server would cut a longer name short, and so could fold two tenants into one. */
function checkedName(name: string): string {
  if (name !== "" && !name.includes("\0") && Buffer.byteLength(name) <= MAX_NAME_BYTES) return name;
  throw fault("invalid_target", `"${name}" cannot be a PostgreSQL name, which has 1 to ${MAX_NAME_BYTES} bytes.`);
}

export function isSocket({ host }: Address): boolean {
  return host.startsWith("/");
}

export function serverOf(address: Address): string {
  const { host, port } = address;
  if (isSocket(address)) return `${host}/.s.PGSQL.${port}`;
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}
