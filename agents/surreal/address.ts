import { fault } from "../../protocol/errors.ts";
import type { Target } from "../../protocol/model.ts";
import { formatServerUrl, parseFileUrl, parseServerUrl, schemeOf } from "../../protocol/url.ts";

/** Where a user is defined. It cannot look at the levels before its own. */
export const LEVELS = ["root", "namespace", "database"] as const;
export type Level = (typeof LEVELS)[number];

/** A store on disk or a server. Many databases may share one. */
export type Site = { readonly scheme: string; readonly path: string } | { readonly endpoint: string };

export interface Address {
  readonly site: Site;
  readonly namespace: string;
  readonly database: string;
  readonly level: Level;
  readonly login?: { readonly username: string; readonly password: string };
}

const EXAMPLE = "Write surrealkv:data?namespace=n&database=d, or ws://user:password@host:8000?namespace=n&database=d.";

export function addressOf({ url, schema }: Target): Address {
  if (schema !== undefined) throw invalid("SurrealDB has no schemas. Give each tenant a database.");
  return /^wss?$/.test(schemeOf(url)) ? onServer(url) : inStore(url);
}

function inStore(url: string): Address {
  const { scheme, path, params } = parseFileUrl(url);
  if (path.includes("?")) throw invalid("SurrealDB cannot open a store with ? in its path.");
  return { site: { scheme, path }, ...namesIn(params), level: "root" };
}

function onServer(url: string): Address {
  const parsed = parseServerUrl(url);
  const { auth = "root", ...params } = parsed.params;
  const level = LEVELS.find((each) => each === auth);
  if (!level) throw invalid("The URL's option auth must be root, namespace or database.");
  if (parsed.database !== "" && parsed.database !== "rpc") throw invalid("The URL's path can only be /rpc.");
  const host = parsed.host || "localhost";
  return {
    site: { endpoint: formatServerUrl({ ...parsed, user: "", password: "", host, database: "rpc", params: {} }) },
    ...namesIn(params),
    level,
    login: parsed.user ? { username: parsed.user, password: parsed.password } : undefined,
  };
}

function namesIn(params: Readonly<Record<string, string>>): Pick<Address, "namespace" | "database"> {
  const { namespace, database, ...others } = params;
  const [unknownOption] = Object.keys(others);
  if (unknownOption) throw invalid(`The URL has an unknown option, ${unknownOption}.`);
  if (!namespace || !database) throw invalid(`The URL names no ${namespace ? "database" : "namespace"}.`);
  return { namespace, database };
}

function invalid(message: string): Error {
  return fault("invalid_target", message, { hint: EXAMPLE });
}
