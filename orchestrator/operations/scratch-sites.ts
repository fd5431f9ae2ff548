import { FlotillaError } from "../../protocol/errors.ts";
import { schemeOf } from "../../protocol/url.ts";
import type { Config } from "../config/config.ts";
import type { SourceTable } from "../config/file-schema.ts";
import type { Target } from "../fleet/target.ts";
import type { Catalog } from "../migrations/catalog.ts";
import type { Migration } from "../migrations/migration.ts";
import type { Run } from "../rollout/run.ts";
import { type ScratchSite, scratchSite } from "../schema/scratch.ts";
import { discover } from "./prepare.ts";

type Address = Target["address"];

const TENANT: Address = { url: "", schema: "tenant" };
const DATABASE: Address = { url: "" };

/**
 * A site for each kind of target that the project has on the scratch server's engine: a tenant's schema first, since
 * what is written for one serves a whole database too. With no targets to go by, shared migrations tell of tenants.
 */
export async function sitesLikeTargets(run: Run, catalog: Catalog): Promise<[ScratchSite, ...ScratchSite[]]> {
  const site = scratchSite(run.config);
  const { name } = site.engine;
  if (site.url === undefined || !(await run.agents.of(name).can("schemas"))) return [site];
  const hasShared = [...catalog.checkpoints, ...catalog.all].some((each) => isShared(each, run.config, name));
  const found = await addressesOn(run, site);
  const addresses = found.length === 0 && hasShared ? [TENANT, DATABASE] : found;
  const kinds = [
    addresses.find(({ schema }) => schema !== undefined),
    addresses.find(({ schema }) => schema === undefined),
  ];
  const { placeholders } = run.config.migrations;
  const [first = site, ...others] = kinds.flatMap((address) =>
    address ? { ...site, like: { address, placeholders } } : [],
  );
  return [first, ...others];
}

export function kindOf({ like }: ScratchSite): string {
  return like?.address.schema === undefined ? "a whole database" : "a tenant's schema";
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
    if (schema !== undefined || schemas || /\bschema\b/i.test(query?.sql ?? "")) return { ...TENANT, url };
    return isList(source) ? [] : { url };
  });
}

function sourcesOf(config: Config): readonly SourceTable[] {
  try {
    return config.sources();
  } catch (error) {
    if (error instanceof FlotillaError) return config.declaredTargets;
    throw error;
  }
}
