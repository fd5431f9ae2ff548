import { getOrInsert } from "../../protocol/collections.ts";
import { throwIfAny } from "../../protocol/errors.ts";
import type { Fleet } from "../fleet/fleet.ts";
import { databaseKey, duplicatesAmong, hidesSchemas, mayBeWhole, sparing } from "../fleet/neighbours.ts";
import type { Target } from "../fleet/target.ts";
import { askAbout } from "../rollout/batches.ts";
import { locateAll } from "../rollout/histories.ts";
import type { Run } from "../run/run.ts";

/**
 * The selected targets, each sparing the other listed targets that its server says are in its database, selected or
 * not. Throws if a selected target is listed a second time under another spelling.
 */
export async function withinExtent(run: Run, { all, targets }: Fleet): Promise<Target[]> {
  const selected = new Set(targets);
  const nameOf = ({ engine, database }: Target): string => `${engine} ${database?.toLowerCase()}`;
  const names = new Set(targets.map(nameOf));
  const wholeEngines = new Set(targets.filter(mayBeWhole).map(({ engine }) => engine));
  // A pooler may give a database another name, so every schema is asked about. Whole databases of other names are not.
  const mayShare = (other: Target): boolean =>
    other.server !== undefined && (names.has(nameOf(other)) || (wholeEngines.has(other.engine) && !mayBeWhole(other)));
  const neighbours = all.filter((target) => selected.has(target) || mayShare(target));
  const { identities, failures } = await locateAll(run, neighbours);
  throwIfAny(duplicatesAmong(identities, (target) => selected.has(target)));

  const schemas = new Map<string, string[]>();
  for (const target of neighbours) {
    const identity = identities.get(target);
    const key = identity ? databaseKey(target, identity) : nameOf(target);
    const schema = target.address.schema ?? target.namedSchema ?? identity?.schema;
    if (schema !== undefined) getOrInsert(schemas, key, () => []).push(schema);
  }
  // A login that could not be read may lead to any schema. Only a server that has answered can hide behind another name.
  const unread = [...failures].filter(([target]) => mayBeWhole(target));
  const unplaced = new Set(unread.map(([target]) => `${target.server} ${nameOf(target)}`));
  const blocked = new Set(
    unread.filter(([, { code }]) => code === "ambiguous_history").map(([target]) => nameOf(target)),
  );
  const confined: Target[] = [];
  for (const target of targets) {
    const identity = identities.get(target);
    // A target that could not be read may be in any database of its name.
    const keys = [nameOf(target), ...(identity ? [databaseKey(target, identity)] : [])];
    const unknown =
      hidesSchemas(run.config) || unplaced.has(`${target.server} ${nameOf(target)}`) || blocked.has(nameOf(target));
    const others = mayBeWhole(target)
      ? [
          ...keys.flatMap((key) => schemas.get(key) ?? []),
          ...(identity && unknown ? await everySchema(run, target) : []),
        ]
      : [];
    confined.push(sparing(target, others));
  }
  return confined;
}

/** For a database in which any schema may be another target, as when flags have taken the place of the file's tenants. */
async function everySchema(run: Run, target: Target): Promise<readonly string[]> {
  if (!(await run.agents.of(target.agent).can("schemas"))) return [];
  return (await askAbout(run, target, { type: "List", url: target.address.url, kind: "schemas" })).names;
}
