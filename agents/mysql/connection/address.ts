import { readFileSync } from "node:fs";
import { userInfo } from "node:os";
import { fault, systemCodeOf } from "../../../protocol/errors.ts";
import type { Settings, Target } from "../../../protocol/model.ts";
import { parseServerUrl } from "../../../protocol/url.ts";

const TLS_MODES = ["disabled", "preferred", "required", "verify_ca", "verify_identity"] as const;
const OPTIONS = [
  "ssl-mode",
  "ssl-ca",
  "ssl-cert",
  "ssl-key",
  "socket",
  "connect-timeout",
  "init-command",
  "get-server-public-key",
];
const CONNECT_TIMEOUT_S = 10;

export interface Address {
  /** A name, an IP address, or the path of a socket. */
  readonly host: string;
  readonly port: number;
  readonly user: string;
  readonly password: string;
  /** Empty for the server as a whole. */
  readonly database: string;
  readonly tls: (typeof TLS_MODES)[number];
  readonly certificates: { readonly ca?: string; readonly cert?: string; readonly key?: string };
  /** Without TLS, the password may be encrypted with a key that the server sends, and that nothing vouches for. */
  readonly getsPublicKey: boolean;
  readonly connectTimeoutMs: number;
  /** A SET statement with which every script's session starts. */
  readonly initCommand?: string;
}

/** An option that is not understood is refused, since it may be the one that asks for TLS. */
export function addressOf(url: string, { variables }: Settings): Address {
  const { user, password, host, port, database, params } = parseServerUrl(url);
  const options = new Map<string, string>();
  for (const [written, value] of Object.entries(params)) {
    const plain = (name: string): string => name.toLowerCase().replace(/[-_]/g, "");
    const name = OPTIONS.find((each) => plain(each) === plain(written));
    if (!name) {
      throw fault("invalid_target", `A MySQL URL has the unknown option ${written}.`, {
        hint: `The options are ${OPTIONS.join(", ")}.`,
      });
    }
    options.set(name, value);
  }
  const read = (name: string): string | undefined => {
    const path = options.get(name);
    try {
      return path === undefined ? undefined : readFileSync(path, "utf8");
    } catch (error) {
      throw fault("invalid_target", `The file that ${name} names cannot be read (${systemCodeOf(error)}).`);
    }
  };
  const certificates = { ca: read("ssl-ca"), cert: read("ssl-cert"), key: read("ssl-key") };
  const unverified = options.has("ssl-cert") ? "required" : "preferred";
  const implied = options.has("ssl-ca") ? "verify_ca" : unverified;
  const tls = TLS_MODES.find((mode) => mode === (options.get("ssl-mode") ?? implied).toLowerCase().replace("-", "_"));
  if (!tls) throw fault("invalid_target", `ssl-mode must be one of ${TLS_MODES.join(", ").toUpperCase()}.`);
  const seconds = Number(options.get("connect-timeout") ?? CONNECT_TIMEOUT_S);
  if (!(seconds > 0 && seconds <= 3600)) throw fault("invalid_target", "connect-timeout must be up to 3600 seconds.");
  const socket = options.get("socket");
  if (socket !== undefined && !socket.startsWith("/"))
    throw fault("invalid_target", "socket must be an absolute path.");
  const initCommand = options.get("init-command");
  if (initCommand !== undefined && !/^SET\s/i.test(initCommand))
    throw fault("invalid_target", "init-command must be a SET statement.");
  const getsPublicKey = options.get("get-server-public-key") ?? "false";
  if (!/^(true|false)$/.test(getsPublicKey))
    throw fault("invalid_target", "get-server-public-key must be true or false.");
  return {
    initCommand,
    getsPublicKey: getsPublicKey === "true",
    host: socket ?? (host || variables.MYSQL_HOST || "localhost"),
    port: Number(port || variables.MYSQL_TCP_PORT || 3306),
    user: user || userInfo().username,
    password: password || variables.MYSQL_PWD || "",
    database,
    tls,
    certificates,
    connectTimeoutMs: seconds * 1000,
  };
}

export function addressOfTarget({ url, schema }: Target, settings: Settings): Address {
  if (schema !== undefined) throw noSchemas();
  const address = addressOf(url, settings);
  if (address.database) return address;
  throw fault("invalid_target", "A database URL names no database.", { hint: "End it with /name." });
}

export function noSchemas(): Error {
  return fault("invalid_target", "MySQL has no schemas inside a database.", { hint: "Use `databases` instead." });
}
