import { FlotillaError } from "../../protocol/errors.ts";
import { parseServerUrl, schemeOf } from "../../protocol/url.ts";
import { type Config, ifValid } from "../config/config.ts";
import type { SourceTable } from "../config/file-schema.ts";
import { isPattern } from "../config/patterns.ts";
import type { Target } from "../fleet/target.ts";
import type { Catalog } from "../migrations/catalog.ts";
import type { Migration } from "../migrations/migration.ts";
import type { Run } from "../run/run.ts";
import { fileByFile, isMigrationsFault } from "../schema/replay.ts";
import { partInUrl, SCRATCH_TENANT, type ScratchSite, scratchSite, withScratch } from "../schema/scratch.ts";
import { discover } from "./prepare.ts";

type Address = Target["address"];

/** A tenant whose name is not known. */
const TENANT: Address = { url: "", schema: "*" };
const DATABASE: Address = { url: "" };
/** Of targets whose URLs name schemas, two are enough to show what depends on the name. */
const PARTS_TRIED = 2;

/**
 * A site for each kind of target that the project has on the scratch server's engine: a tenant's schema first, since
 * what is written for one serves a whole database too. With no targets to go by, shared migrations tell of tenants.
 */
export async function sitesLikeTargets(run: Run, catalog: Catalog): Promise<[ScratchSite, ...ScratchSite[]]> {
  const { config } = run;
  const site = scratchSite(config);
  const { engine } = site;
  if (site.url === undefined) return [site];
  if (!(await run.agents.of(engine.name).can("schemas"))) return [{ ...site, standsFor: onlyDatabase(config) }];
  const hasShared = [...catalog.checkpoints, ...catalog.all].some((each) => isShared(each, config, engine.name));
  const found = await addressesOn(run, site);
  const addresses = found.length === 0 && hasShared ? [TENANT, DATABASE] : found;
  const like = (address: Address): ScratchSite => ({
    ...site,
    like: { address, placeholders: config.migrations.placeholders },
  });

  const tenants = [...new Set(addresses.flatMap(({ schema }) => schema ?? []))];
  const others = addresses.filter(({ schema }) => schema === undefined);
  const byPart = new Map(others.map((address) => [JSON.stringify(partInUrl(engine, address.url)), address]));
  const parts = [...byPart].flatMap(([part, address]) => (part === undefined ? [] : address));
  const [first = site, ...rest] = [
    ...(tenants.length > 0 ? [await tenantSite(run, site, catalog, tenants)] : []),
    ...parts.slice(0, PARTS_TRIED).map(like),
    ...(byPart.size > parts.length ? [site] : []),
  ];
  return [first, ...rest];
}

/** A placeholder that a source fills from each tenant's schema is filled from the scratch tenant's. */
function tenantPlaceholders(config: Config): Target["placeholders"] {
  const named = sourcesOf(config)
    .flatMap(({ placeholders = {} }) => Object.entries(placeholders))
    .filter(([, template]) => template.includes("{schema}"))
    .map(([name, template]) => [name, template.replaceAll("{schema}", SCRATCH_TENANT)]);
  return { ...config.migrations.placeholders, ...Object.fromEntries(named) };
}

/** Where every tenant's schema has one name, the migrations may say it. They get that name if they fail without it. */
async function tenantSite(
  run: Run,
  base: ScratchSite,
  catalog: Catalog,
  [schema = "*", other]: readonly string[],
): Promise<ScratchSite> {
  const site = { ...base, like: { address: TENANT, placeholders: tenantPlaceholders(run.config) } };
  const isSaid = ({ up }: Migration): boolean => up.text.toLowerCase().includes(schema.toLowerCase());
  if (other !== undefined || isPattern(schema) || !catalog.all.some(isSaid)) return site;
  const fails = (tried: ScratchSite): Promise<boolean> =>
    withScratch(run, tried, fileByFile(catalog), (scratch) => scratch.up()).then(
      () => false,
      (error) => isMigrationsFault(error) || Promise.reject(error),
    );
  return (await fails(site)) && !(await fails({ ...site, schema })) ? { ...site, schema } : site;
}

/** The database that the project's one target is, which its migrations may name. */
function onlyDatabase(config: Config): ScratchSite["standsFor"] {
  const [{ url, databases, file, query } = {}, other] = sourcesOf(config);
  if (!url || other || databases || file || query) return undefined;
  return ifValid(() => ({ database: parseServerUrl(url).database || undefined }));
}

export function kindOf({ engine, like }: ScratchSite): string {
  if (!like) return "a whole database";
  const part = like.address.schema === undefined && partInUrl(engine, like.address.url);
  return part ? `a target with ${new URLSearchParams(part)}` : "a tenant's schema";
}

/** Whether its file or the configuration says that a migration may change shared objects. */
export function isShared({ id, up }: Migration, { engineOptions }: Config, engine: string): boolean {
  const listed = engineOptions[engine]?.sharedMigrations;
  return up.options.shared === true || (Array.isArray(listed) && listed.includes(id));
}

/** Targets are looked for only where a list decides what they are, and their servers need not be there. */
async function addressesOn(run: Run, { engine }: ScratchSite): Promise<Address[]> {
  const sources = sourcesOf(run.config).filter(({ glob }) => !glob);
  const isList = ({ file, query, schema }: SourceTable): boolean =>
    schema === undefined && (file ?? query) !== undefined;
  if (sources.some(isList) && !sources.some(({ file }) => file === "-")) {
    try {
      return (await discover(run)).all.filter((target) => target.engine === engine.name).map(({ address }) => address);
    } catch (error) {
      if (!(error instanceof FlotillaError) || error.code === "cancelled") throw error;
    }
  }
  return sources.flatMap((source) => {
    const { url = "", schema, schemas, query } = source;
    if (/^\w+:/.test(url) && !engine.schemes.includes(schemeOf(url))) return [];
    if (schemas) return schemas.map((name): Address => ({ url, schema: name }));
    if (schema !== undefined) return schema.includes("{") ? TENANT : { url, schema };
    if (/\bschema\b/i.test(query?.sql ?? "")) return TENANT;
    return isList(source) ? [] : { url };
  });
}

function sourcesOf(config: Config): readonly SourceTable[] {
  return ifValid(() => config.sources()) ?? config.declaredTargets;
}
