import { FlotillaError } from "../../protocol/errors.ts";
import type { History, Step } from "../../protocol/model.ts";
import type { SchemaObject } from "../../protocol/schema.ts";
import { enginesOf } from "../config/engines.ts";
import type { Target } from "../fleet/target.ts";
import { refOf } from "../migrations/migration.ts";
import { applyPlanner } from "../plan/apply.ts";
import type { Plan, Planner } from "../plan/plan.ts";
import { askOne, isFailure } from "../rollout/batches.ts";
import type { RolloutContext } from "../rollout/context.ts";
import type { SchemaRead } from "./schema-read.ts";
import { type ScratchSite, scratchSite, withScratch } from "./scratch.ts";
import { majorVersionOf } from "./server-versions.ts";

/** A target that has had a known set of migrations, and its schema. Equal schemas are one list. */
export interface InspectedTarget {
  readonly target: Target;
  readonly history: History;
  readonly plan: Plan;
  readonly objects: readonly SchemaObject[];
}

/** Targets of one shape that have had the same migrations. */
export type PeerGroup = readonly [InspectedTarget, ...InspectedTarget[]];

export interface ReplayedSchema {
  readonly objects: readonly SchemaObject[];
  /** The made-up name of the tenant's schema, which a migration may have put into other names and values. */
  readonly alias: string | undefined;
  /** The scratch server's major version. */
  readonly serverVersion: string | undefined;
}

/** The schema that the migrations make by the time they have come as far as a target, or why it cannot be made. */
export async function replayFor(
  context: RolloutContext,
  inspected: InspectedTarget,
  defaults: SchemaObject["traits"] | undefined,
  read: SchemaRead,
): Promise<ReplayedSchema | string> {
  const { run, catalog } = context;
  const { target, history, plan } = inspected;
  const site = siteFor(context, target);
  if (!site) return "no --scratch server is named";
  const had = new Set(history.entries.map(({ id }) => id));
  const edited = catalog.repeatable.find(({ id }) => had.has(id) && plan.pending.includes(id));
  if (edited) return `${edited.up.file} has changed since it ran`;

  const through = catalog.countThrough(plan.version ?? "none", "version");
  const planner: Planner = (empty, engine) => {
    const whole = applyPlanner(context, {}, through)(empty, engine);
    const versioned = whole.steps.filter(
      ({ migration: { id } }) => !catalog.get(id)?.repeat && !plan.pending.includes(id),
    );
    const repeatable = catalog.repeatable
      .filter(({ id, engines }) => had.has(id) && (engines?.includes(engine) ?? true))
      .map((migration): Step => ({ action: "up", migration: refOf(migration), script: migration.up.hash }));
    const done = new Set(empty.entries.map(({ id }) => id));
    return {
      ...whole,
      steps: [...versioned, ...repeatable.filter(({ migration }) => !done.has(migration.id))],
      startsHistory: empty.kind === "empty",
    };
  };
  // A placeholder that holds the tenant's name leads to a schema of that name.
  const schema = Object.values(target.placeholders).find((value) => value === target.address.schema);
  const scratchLike = { ...site, like: target, schema, standsFor: { database: target.database, defaults } };
  try {
    return await withScratch(run, scratchLike, catalog, async (scratch) => {
      await scratch.follow(planner);
      const objects = await askOne(run, scratch.target, read);
      if (isFailure(objects)) throw new FlotillaError(objects);
      const alias = schema ? undefined : scratch.target.address.schema;
      return { objects, alias, serverVersion: await majorVersionOf(run, scratch.target) };
    });
  } catch (error) {
    // Migrations may need what a new database lacks, such as shared tables. A server that cannot be used is another matter.
    if (!(error instanceof FlotillaError) || !error.failure.migration || run.signal.aborted) throw error;
    const remedy = error.code === "outside_schema" && error.failure.hint ? ` ${error.failure.hint}` : "";
    return `migration ${error.failure.migration} fails on an empty database: ${error.message}${remedy}`;
  }
}

function siteFor({ run: { config } }: RolloutContext, target: Target): ScratchSite | undefined {
  const engine = enginesOf(config).find(({ name }) => name === target.engine);
  if (engine?.urls === "file") return { engine };
  const site = config.scratch ? scratchSite(config) : undefined;
  return site?.engine.name === target.engine ? site : undefined;
}
