import { existsSync } from "node:fs";
import { userInfo } from "node:os";
import { fault } from "../../../protocol/errors.ts";
import type { Settings, Target } from "../../../protocol/model.ts";
import { parseServerUrl } from "../../../protocol/url.ts";
import { checkedName, namedHome, type Place } from "./home.ts";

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

/** These tune a client's pool or sockets, and change nothing about where and how safely we connect. */
const IGNORED = /^(keepalives\w*|pgbouncer|connection_limit|pool_timeout|target_session_attrs|client_encoding)$/;
const SOCKET_FOLDERS = ["/var/run/postgresql", "/run/postgresql", "/tmp"];
const SSL_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] as const;

export interface Address extends Readonly<Partial<Record<Exclude<Option, "port">, string>>> {
  readonly host: string;
  readonly port: number;
  readonly user: string;
  readonly dbname: string;
  readonly sslmode: (typeof SSL_MODES)[number];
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

  const parts: Partial<Record<Option, string>> = { host, port, user, password, dbname: database };
  refuseRedirection(variables, (option) => params[option] || parts[option]);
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

/** With these variables psql could go to another server or database than the URL seems to name. */
function refuseRedirection(
  { PGSERVICE, PGHOSTADDR }: NodeJS.ProcessEnv,
  inUrl: (option: Option) => string | undefined,
): void {
  if (PGHOSTADDR && PGHOSTADDR !== inUrl("host")) {
    throw fault("invalid_target", "PGHOSTADDR is not supported.", {
      hint: "Unset it, and put the address in the URL.",
    });
  }
  const leftOut = (["host", "port", "user", "dbname"] as const).filter((option) => !inUrl(option));
  if (PGSERVICE && leftOut.length > 0) {
    throw fault("invalid_target", `PGSERVICE is not supported, and the URL leaves its ${leftOut.join(", ")} to it.`, {
      hint: "Unset it, or write those in the URL.",
    });
  }
}

function oneOf<const T extends string>(option: string, value: string, choices: readonly T[]): T {
  const choice = choices.find((each) => each === value);
  if (choice) return choice;
  throw fault("invalid_target", `${option} must be ${choices.join(" or ")}, not "${value}".`);
}

export function placeOf(target: Target, settings: Settings, address = addressOf(target.url, settings)): Place {
  checkedName(settings.table);
  return { address, ...namedHome(target, address), replicatedHistory: settings.options.replicatedHistory === true };
}

export function isSocket({ host }: Address): boolean {
  return host.startsWith("/");
}

export function serverOf(address: Address): string {
  const { host, port } = address;
  if (isSocket(address)) return `${host}/.s.PGSQL.${port}`;
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}
