import { getOrInsert } from "../../protocol/collections.ts";
import type { Failure, Identity } from "../../protocol/model.ts";
import { CONFIG_NAME, type Config } from "../config/config.ts";
import type { Target } from "./target.ts";

export function listedTwice(first: Target, second: Target): Failure {
  const message = `The same database is listed twice: as ${first.name} (${first.source}) and as ${second.name} (${second.source}).`;
  const hint = first.server && "List it once. If these are meant to be two schemas of it, name the schema of each.";
  return { code: "invalid_target", message, hint };
}

/** Targets that their servers have shown to be one, however their URLs are spelt. */
export function duplicatesAmong(
  identities: ReadonlyMap<Target, Identity>,
  matters = (_: Target): boolean => true,
): Failure[] {
  const seen = new Map<string, Target>();
  const failures: Failure[] = [];
  for (const [target, identity] of identities) {
    const schemas = identity.home === undefined ? [identity.schema] : [identity.schema, identity.home];
    const keys = schemas.map((schema) => `${databaseKey(target, identity)}\0${schema}`);
    const first = keys.map((key) => seen.get(key)).find(Boolean);
    if (!first) for (const key of keys) seen.set(key, target);
    else if (matters(first) || matters(target)) failures.push(listedTwice(first, target));
  }
  return failures;
}

/** Equal for the targets of one database. A file's identity holds only on the host of its agent. */
export function databaseKey({ agent, engine, database }: Target, identity: Identity): string {
  return `${database === undefined ? agent : engine} ${identity.database}`;
}

/** A target that may extend to a whole database does not extend to the schemas that are listed beside it. */
export function sparingEachOther(targets: readonly Target[]): Target[] {
  const keyOf = ({ server, database }: Target): string => `${server} ${database}`;
  const schemas = new Map<string, string[]>();
  for (const target of targets) {
    const schema = target.address.schema ?? target.namedSchema;
    if (schema !== undefined) getOrInsert(schemas, keyOf(target), () => []).push(schema);
  }
  return targets.map((target) => (mayBeWhole(target) ? sparing(target, schemas.get(keyOf(target)) ?? []) : target));
}

type Extent = Pick<Target, "address" | "database" | "namedSchema">;

export function mayBeWhole({ address, database, namedSchema }: Extent): boolean {
  return database !== undefined && address.schema === undefined && namedSchema === undefined;
}

export function sparing(target: Target, schemas: readonly string[]): Target {
  if (schemas.length === 0) return target;
  const spared = [...new Set([...(target.address.spared ?? []), ...schemas])];
  return { ...target, address: { ...target.address, spared } };
}

/** Whether the config file lists schemas, and a flag or a variable has taken the place of that list. */
export function hidesSchemas({ sourcesOverridden, declaredTargets }: Config): boolean {
  return (
    sourcesOverridden &&
    declaredTargets.some((source) => isSchemaSource(source) || /schema=|search_path/i.test(source.url ?? ""))
  );
}

/** Migrations that were written for tenants' schemas are about to meet a whole database. */
export function overriddenSchemas(config: Config, targets: readonly Extent[]): string[] {
  const onlySchemas = hidesSchemas(config) && config.declaredTargets.every(isSchemaSource);
  if (!onlySchemas || !targets.some(mayBeWhole)) return [];
  return [
    `${CONFIG_NAME} lists tenants' schemas, but the targets given in their place are whole databases: no tenant's schema is a target. ` +
      "To reach the tenants of another database, set the URL in its [[targets]] from a variable.",
  ];
}

/** Rows that share one URL are schemas of its database. */
function isSchemaSource({ schema, schemas, url, file, query }: Config["declaredTargets"][number]): boolean {
  const rowsShareUrl = (file ?? query) !== undefined && url !== undefined && !/(?<!\$)\{/.test(url);
  return schema !== undefined || schemas !== undefined || rowsShareUrl;
}
