import { fault } from "../../../protocol/errors.ts";
import type { Target } from "../../../protocol/model.ts";
import { searchPathIn } from "../../../protocol/search-path.ts";
import { quoteName } from "../../kit/tokens.ts";
import type { Address } from "./address.ts";

const MAX_NAME_BYTES = 63;

/** What a target is within its database: where its objects and its history go, and how far it extends. */
export interface Home {
  /** Where its objects go, unless a migration names another schema. */
  readonly schema: string;
  /** Where its history is, if not in `schema`. */
  readonly historySchema?: string;
  /** It is a tenant's schema, inside which its migrations are kept. */
  readonly confined: boolean;
  /** Its extent is `schema` alone, though its migrations may reach further. */
  readonly partial?: boolean;
  /** Schemas that are other targets. */
  readonly spared?: readonly string[];
  /** The search path that the target names, and that its migrations are given. */
  readonly searchPath: readonly string[] | undefined;
  /** Nothing named `schema`: the login's own search path led to it. This is that path. */
  readonly defaultPath?: readonly string[];
  /** A pooler has set that path, so the same login may have another on a direct connection. */
  readonly byPooler?: boolean;
  /** It has no history yet, and these schemas have one that may be a tenant's, or its own under a name that was dropped. */
  readonly historiesBeside?: readonly string[];
  /** Its history's tables are all in this schema and none in `schema`, perhaps because another search path led there. */
  readonly tablesIn?: string;
  /** It is reached through the application's client, and has no URL. */
  readonly borrowed?: boolean;
  /** The user vouches for a history that a subscription writes to. */
  readonly replicatedHistory?: boolean;
}

export interface Place extends Home {
  readonly address: Address;
}

/** Whether the target extends to every schema of its database that is not another target's. */
export function isWhole({ confined, partial }: Pick<Home, "confined" | "partial">): boolean {
  return !confined && !partial;
}

/** Whether nothing but the login's own search path says what the target is. Its migrations may reach any schema. */
export function isLogins({ defaultPath, searchPath }: Home): boolean {
  return defaultPath !== undefined && searchPath === undefined;
}

/** For a hint: how the user says which schema a target is. */
export function howToName(schema: string, { borrowed }: Pick<Home, "borrowed">): string {
  return borrowed ? `pass schema: ${JSON.stringify(schema)}` : `add ?schema=${encodeURIComponent(schema)} to the URL`;
}

/** For a hint: how to go on in `schema` with the history that is in `historySchema`. */
export function howToGoOn(schema: string, historySchema: string, table: string, home: Pick<Home, "borrowed">): string {
  const history = `${quoteName(historySchema)}.${quoteName(table)}`;
  const move = `if it describes no other schema, run ALTER TABLE ${history} SET SCHEMA ${quoteName(schema)} and `;
  return `To go on with it in ${schema}: ${schema === historySchema ? "" : move}${howToName(schema, home)}.`;
}

/** A tenant's schema, or with none the whole database. */
export function homeOf(schema: string | undefined): Home {
  if (schema === undefined) return { schema: "public", confined: false, searchPath: undefined };
  if (schema === "$user") throw fault("invalid_target", 'A search path cannot name a schema called "$user".');
  return { schema: checkedName(schema), confined: true, searchPath: [...new Set([schema, "public"])] };
}

/** What the target says of itself. `locate` asks the server for the rest. */
export function namedHome({ schema, spared }: Target, address: Address): Home {
  if (schema !== undefined) return homeOf(schema);
  const searchPath = searchPathIn(address);
  if (!searchPath) return { ...homeOf(undefined), spared };
  const first = searchPath.find((name) => name !== "$user") ?? "public";
  return { schema: checkedName(first), confined: false, partial: true, searchPath };
}

/** The server would cut a longer name short, and so could fold two tenants into one. */
export function checkedName(name: string): string {
  if (name !== "" && !name.includes("\0") && Buffer.byteLength(name) <= MAX_NAME_BYTES) return name;
  throw fault("invalid_target", `"${name}" cannot be a PostgreSQL name, which has 1 to ${MAX_NAME_BYTES} bytes.`);
}
