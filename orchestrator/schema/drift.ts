import { getOrInsert, groupBy } from "../../protocol/collections.ts";
import type { Failure } from "../../protocol/model.ts";
import { HIDDEN_BODY } from "../../protocol/schema.ts";
import type { Target } from "../fleet/target.ts";
import { isFinished, type Plan } from "../plan/plan.ts";
import { askAll, isFailure } from "../rollout/batches.ts";
import type { RolloutContext } from "../rollout/context.ts";
import { identify, isHistory, readHistories, readHistory } from "../rollout/histories.ts";
import type { TargetRun } from "../rollout/preflight.ts";
import { someOf } from "../run/phrases.ts";
import type { Run } from "../run/run.ts";
import { isTrouble } from "../run/target-report.ts";
import { byPeers } from "./by-peers.ts";
import { byReplay, type Comparison, type Replayer } from "./by-replay.ts";
import { type Difference, nameOf } from "./diff.ts";
import { MigrationText } from "./migration-text.ts";
import { isLost, lackingPartitions } from "./partitions.ts";
import { type InspectedTarget, type PeerGroup, replayFor } from "./references.ts";
import { ignorer } from "./relevance.ts";
import { type SchemaRead, schemaRead } from "./schema-read.ts";
import { majorVersionOf } from "./server-versions.ts";

/** What the targets that have had the same migrations were compared with. */
export interface Reference {
  readonly engine: string;
  readonly version: string | null;
  readonly targets: number;
  /** `peer`: no schema was the most common, so one was taken. `none`: there was nothing to compare with. */
  readonly basis: "replay" | "majority" | "peer" | "none";
  /** Why it is not a replay. */
  readonly reason?: string;
}

interface Checked {
  readonly basis: Reference["basis"];
  readonly differences: readonly Difference[];
  /** Why the result may be wrong. */
  readonly doubt?: string;
}

export interface Unchecked {
  readonly unchecked: string;
  /** Applying the migrations ends this state. */
  readonly passing?: boolean;
}

export type DriftOutcome = Checked | Unchecked | { readonly error: Failure };

export interface Drift {
  /** For every target that was not in trouble already. */
  readonly verdicts: ReadonlyMap<Target, DriftOutcome>;
  readonly references: readonly Reference[];
}

const NO_INSPECTION: DriftOutcome = { unchecked: "Its agent cannot read a schema." };
const NEW: DriftOutcome = { unchecked: "It has had no migration.", passing: true };
const HALFWAY: DriftOutcome = { unchecked: "It is in the middle of a migration.", passing: true };
const MOVING: DriftOutcome = { unchecked: "It is being migrated.", passing: true };

/** Compares each target's schema with what it should be at its version. It only reads the targets. */
export async function findDrift(
  context: RolloutContext,
  targetRuns: readonly TargetRun[],
  ignore: readonly string[],
): Promise<Drift> {
  const { run } = context;
  const verdicts = new Map<Target, DriftOutcome>();
  const read = schemaRead(ignorer(context.otherTools.tables, ignore), run.config.driftInclude);
  const sound = targetRuns.filter(({ report }) => !isTrouble(report));
  const migrated = sound.filter(({ history }) => history?.digest).map(({ target }) => target);
  const schemas = await askAll(run, migrated, read);

  const inspectedTargets: InspectedTarget[] = [];
  for (const { target, history, plan } of sound) {
    const objects = schemas.get(target);
    if (!objects || !history || !plan) verdicts.set(target, NEW);
    else if (isFailure(objects))
      verdicts.set(target, objects.code === "unsupported" ? NO_INSPECTION : { error: objects });
    else if (!history.entries.every(isFinished)) verdicts.set(target, HALFWAY);
    else inspectedTargets.push({ target, history, plan, objects });
  }
  const references: Reference[] = [];
  for (const peers of await peerGroupsOf(run, inspectedTargets))
    references.push(await judge(context, peers, read, verdicts));
  for (const inspected of inspectedTargets) doubtHiddenBodies(inspected, verdicts);
  // With no migration, all that can be found is what should not be there.
  for (const { target, history } of inspectedTargets) {
    if (history.entries.length === 0 && !hasDrifted(verdicts.get(target))) verdicts.set(target, NEW);
  }

  // A target that was migrated between our two looks has not drifted.
  const suspects = inspectedTargets.filter(({ target }) => hasDrifted(verdicts.get(target)));
  const drifted = suspects.map(({ target }) => target);
  const again = await readHistories(run, drifted);
  for (const { target, history } of suspects) {
    const now = again.get(target);
    if (now && isHistory(now) && now.digest !== history.digest) verdicts.set(target, MOVING);
  }
  return { verdicts, references };
}

export function hasDrifted(verdict: DriftOutcome | undefined): verdict is Checked {
  return verdict !== undefined && "differences" in verdict && verdict.differences.length > 0;
}

/** Whole databases, tenants' schemas, and parts of a database with one kind of search path are each compared apart. */
async function peerGroupsOf(run: Run, inspectedTargets: readonly InspectedTarget[]): Promise<Iterable<PeerGroup>> {
  const databases = inspectedTargets
    .map(({ target }) => target)
    .filter(({ database, address }) => database && !address.schema);
  const identities = await identify(run, databases.length > 1 ? databases : []);
  const shapeOf = ({ target }: InspectedTarget): string => {
    const { schema = "", options } = identities.get(target) ?? {};
    const part = options && Object.values(options).map((value) => value.replace(schema, ""));
    return `${target.engine} ${target.address.schema === undefined} ${part}`;
  };
  const keys = new Map<Plan, string>();
  return groupBy(inspectedTargets, (inspected) => {
    const { history, plan } = inspected;
    const version = getOrInsert(keys, plan, () => {
      const outdated = history.entries.filter(({ id }) => plan.pending.includes(id));
      return `${plan.pending} ${outdated.map(({ checksum }) => checksum)}`;
    });
    return `${shapeOf(inspected)} ${version}`;
  }).values();
}

async function judge(
  context: RolloutContext,
  peers: PeerGroup,
  read: SchemaRead,
  verdicts: Map<Target, DriftOutcome>,
): Promise<Reference> {
  const { run, catalog } = context;
  const [first] = peers;
  const about = { engine: first.target.engine, version: first.plan.version, targets: peers.length };
  const migrationText = new MigrationText(catalog, first.plan);
  const varying = Object.keys(first.target.placeholders).filter(
    (name) =>
      peers.some(({ target }) => target.placeholders[name] !== first.target.placeholders[name]) &&
      migrationText.uses(name),
  );
  const replayer: Replayer = (inspected, defaults) => replayFor(context, inspected, defaults, read);

  const replayed = await byReplay(peers, migrationText, varying, replayer);
  if (typeof replayed !== "string") {
    for (const [inspected, outcome] of replayed.outcomes) {
      const { target } = inspected;
      if (typeof outcome === "string") verdicts.set(target, notReplayed("With its own values", outcome));
      else verdicts.set(target, await verdictOn(run, target, outcome));
    }
    await doubtOtherVersions(run, peers, verdicts, "the scratch server", async () => replayed.serverVersion);
    return { ...about, basis: "replay" };
  }
  if (peers.length === 1) {
    verdicts.set(first.target, notReplayed("It has no peer at its version, and", replayed));
    return { ...about, basis: "none", reason: replayed };
  }
  const { basis, model, differences } = byPeers(peers, migrationText, varying);
  const doubt =
    varying.length > 0 ? `Only a replay shows whether a schema has its own value of ${varying.join(", ")}.` : undefined;
  for (const [{ target, objects }, found] of differences) {
    const hole = lackingPartitions(model.objects, objects, migrationText).find(({ isHole }) => isHole)?.partition;
    const lack =
      hole &&
      `It lacks the partition ${hole.name}, between two that it has. Only a replay shows whether a migration makes it.`;
    verdicts.set(target, { basis, differences: found, doubt: lack ?? doubt });
  }
  await doubtOtherVersions(run, peers, verdicts, model.target.name, () => majorVersionOf(run, model.target));
  return { ...about, basis, reason: replayed };
}

/** Adds the partitions that a target has lost, and doubts those that the calendar may explain. */
async function verdictOn(run: Run, target: Target, { differences, lacking }: Comparison): Promise<DriftOutcome> {
  if (lacking.length === 0) return { basis: "replay", differences };
  const history = await readHistory(run, target, { audit: true });
  if (!isHistory(history)) return { error: history };
  const [firstDay = ""] = history.entries.flatMap(({ audit }) => audit?.appliedAt.slice(0, 10) ?? []).sort();
  const lost = lacking.filter((lack) => isLost(lack, firstDay));
  const unsure = lacking.find((lack) => !isLost(lack, firstDay))?.partition;
  return {
    basis: "replay",
    differences: [
      ...differences,
      ...lost.map(({ partition: { kind, name } }): Difference => ({ change: "missing", kind, name, traits: [] })),
    ],
    doubt:
      unsure &&
      `It lacks the partition ${unsure.name}, which the migrations make today, but may not have made on the day that they ran.`,
  };
}

function notReplayed(opening: string, reason: string): Unchecked {
  return { unchecked: `${opening} ${reason.replace(/\.$/, "")}.` };
}

/** Two bodies that cannot be read compare as equal. */
function doubtHiddenBodies({ target, objects }: InspectedTarget, verdicts: Map<Target, DriftOutcome>): void {
  const verdict = verdicts.get(target);
  const hidden = objects.filter(({ traits }) => traits.body === HIDDEN_BODY);
  if (hidden.length === 0 || !verdict || !("differences" in verdict)) return;
  const doubt = `Its login may not read the body of ${someOf(hidden.map(nameOf))}, so a change there is not seen.`;
  verdicts.set(target, { ...verdict, doubt: verdict.doubt ? `${verdict.doubt} ${doubt}` : doubt });
}

/** Servers of two major versions print some equal objects otherwise, and one may lack what the other has. */
async function doubtOtherVersions(
  run: Run,
  peers: PeerGroup,
  verdicts: Map<Target, DriftOutcome>,
  reference: string,
  versionOfReference: () => Promise<string | undefined>,
): Promise<void> {
  const drifted = peers.map(({ target }) => target).filter((target) => hasDrifted(verdicts.get(target)));
  const theirs = drifted.length > 0 && (await versionOfReference());
  if (!theirs) return;
  for (const targets of groupBy(drifted, ({ server }) => server).values()) {
    const ours = await majorVersionOf(run, targets[0]);
    if (ours === undefined || ours === theirs) continue;
    const doubt = `Its server has version ${ours}, and ${reference} has version ${theirs}, which may be the cause of a difference. Name a --scratch server of version ${ours}.`;
    for (const target of targets) {
      const verdict = verdicts.get(target);
      if (hasDrifted(verdict)) verdicts.set(target, { ...verdict, doubt });
    }
  }
}
