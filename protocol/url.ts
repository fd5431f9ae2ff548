import { fault } from "./errors.ts";

/** A database URL, decoded. Empty text means that the part was left out. */
export interface ServerUrl {
  readonly scheme: string;
  readonly user: string;
  readonly password: string;
  readonly host: string;
  readonly port: string;
  readonly database: string;
  readonly params: Readonly<Record<string, string>>;
}

export interface FileUrl {
  readonly scheme: string;
  readonly path: string;
  readonly params: Readonly<Record<string, string>>;
}

const SERVER_URL =
  /^([a-z][a-z\d+.-]*):\/\/(?:([^:/?#]*)(?::([^/?#]*))?@)?(\[[^\]]*\]|[^:/?#@]*)(?::(\d*))?(?:\/([^/?#@]*))?(?:\?([^#]*))?$/i;
const ENCODING_HINT =
  "Percent-encode # ? / % and @ in a user name or password (# is %23), or set `password` beside the URL.";

// None of the errors below quotes the URL: one that cannot be parsed cannot be redacted either.

export function schemeOf(url: string): string {
  const scheme = /^([a-z][a-z\d+.-]+):/i.exec(url)?.[1];
  if (scheme) return scheme.toLowerCase();
  throw fault("invalid_target", url === "" ? "A database URL is empty." : "A database URL has no scheme.", {
    hint: "Write it as postgres://user@host/database or sqlite:path/to/file.db.",
  });
}

/** Unlike `new URL`, this takes a user with no host, and refuses what it could only misread. */
export function parseServerUrl(url: string): ServerUrl {
  if (/^[^/]*\/\/(?:[^/?#]*@)?[^/?#@]*,[^/?#@]*(?:[/?]|$)/.test(url)) {
    throw fault("invalid_target", "A database URL lists several hosts.", { hint: "Name the primary alone." });
  }
  const [, scheme, user, password, host, port, database, query] = SERVER_URL.exec(url) ?? [];
  const params = parseQuery(query);
  // In `user:12?a=b@host/db`, what looks like a port and a query is a password.
  const cutPassword = user === undefined && port !== undefined && /@[^&]*\//.test(query ?? "");
  const hasBadPart = Number(port) > 65535 || Object.keys(params).some((key) => /[^\w.-]/.test(key));
  if (!scheme || cutPassword || hasBadPart) {
    throw fault("invalid_target", "A database URL is malformed.", { hint: ENCODING_HINT });
  }
  return {
    scheme: scheme.toLowerCase(),
    user: decode(user),
    password: decode(password),
    host: decode(host?.replace(/^\[|\]$/g, "")),
    port: port ?? "",
    database: decode(database),
    params,
  };
}

export function formatServerUrl({ scheme, user, password, host, port, database, params }: ServerUrl): string {
  const encode = encodeURIComponent;
  const login = user || password ? `${encode(user)}${password && `:${encode(password)}`}@` : "";
  const address = host.includes(":") && !host.startsWith("/") ? `[${host}]` : encode(host);
  return `${scheme}://${login}${address}${port && `:${port}`}/${encode(database)}${formatQuery(params)}`;
}

/** `scheme:path` and `scheme://path` mean the same. Only %25, %3F and the like are decoded; a lone % is itself. */
export function parseFileUrl(url: string): FileUrl {
  const scheme = schemeOf(url);
  const [path = "", ...query] = url
    .slice(scheme.length + 1)
    .replace(/^\/\//, "")
    .split("?");
  if (path === "") throw fault("invalid_target", `A ${scheme}: URL names no file.`);
  const decoded = path.replace(/(?:%[\da-f]{2})+/gi, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
  return { scheme, path: decoded, params: parseQuery(query.join("?")) };
}

export function formatFileUrl({ scheme, path, params }: FileUrl): string {
  return `${scheme}:${path.replace(/[%?]/g, encodeURIComponent)}${formatQuery(params)}`;
}

function parseQuery(query = ""): Record<string, string> {
  const pairs = query.split("&").filter(Boolean);
  return Object.fromEntries(
    pairs.map((pair) => {
      const [key, ...value] = pair.split("=");
      return [decode(key), decode(value.join("="))];
    }),
  );
}

function formatQuery(params: Readonly<Record<string, string>>): string {
  const pairs = Object.entries(params).map(([key, value]) => `${key}=${encodeURIComponent(value)}`);
  return pairs.length > 0 ? `?${pairs.join("&")}` : "";
}

function decode(text = ""): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw fault("invalid_target", "A database URL has a % that starts no escape.", { hint: ENCODING_HINT });
  }
}
