import type { Failure, ForeignTable } from "../../protocol/model.ts";
import type { SchemaObject } from "../../protocol/schema.ts";
import { matcher } from "../config/patterns.ts";
import type { Target } from "../fleet/target.ts";
import { isFinished, type Plan } from "../plan/plan.ts";
import { askAll, isFailure, type Question } from "../rollout/batches.ts";
import type { Mission } from "../rollout/converge.ts";
import { isTrouble } from "../rollout/outcome.ts";
import type { Standing } from "../rollout/preflight.ts";
import { isHistory, survey } from "../rollout/survey.ts";
import { type Difference, diffSchemas, nameOf } from "./diff.ts";
import { replayFor, type Specimen } from "./references.ts";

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

export type Verdict =
  | { readonly basis: Reference["basis"]; readonly differences: readonly Difference[] }
  | { readonly unchecked: string }
  | { readonly error: Failure };

export interface Drift {
  /** For every target that was not in trouble already. */
  readonly verdicts: ReadonlyMap<Target, Verdict>;
  readonly references: readonly Reference[];
}

const NO_INSPECTION: Verdict = { unchecked: "Its agent cannot read a schema." };

type Objects = readonly SchemaObject[];

/** Compares each target's schema with what it should be at its version. It only reads the targets. */
export async function findDrift(
  mission: Mission,
  standings: readonly Standing[],
  ignore: readonly string[],
): Promise<Drift> {
  const { run } = mission;
  const verdicts = new Map<Target, Verdict>();
  const keep = ignorer(mission.predecessors.tables, ignore);
  const sound = standings.filter(({ report }) => !isTrouble(report));
  const schemas = await askAll(
    run,
    sound.filter(({ history }) => history?.digest).map(({ target }) => target),
    schemaQuestion(keep),
  );

  const stages = new Map<string, [Specimen, ...Specimen[]]>();
  const keys = new Map<Plan, string>();
  for (const { target, history, plan } of sound) {
    const objects = schemas.get(target);
    if (!objects || !history || !plan) continue;
    if (isFailure(objects)) verdicts.set(target, objects.code === "unsupported" ? NO_INSPECTION : { error: objects });
    else if (!history.entries.every(isFinished))
      verdicts.set(target, { unchecked: "It is in the middle of a migration." });
    else {
      if (!keys.has(plan))
        keys.set(
          plan,
          `${plan.pending} ${history.entries.filter(({ id }) => plan.pending.includes(id)).map(({ checksum }) => checksum)}`,
        );
      const key = `${target.engine} ${target.address.schema === undefined} ${keys.get(plan)}`;
      const specimen = { target, history, plan, objects };
      if (!stages.get(key)?.push(specimen)) stages.set(key, [specimen]);
    }
  }
  const references: Reference[] = [];
  for (const stage of stages.values()) references.push(await judge(mission, stage, keep, verdicts));

  // A target that was migrated between our two looks has not drifted.
  const suspects = [...stages.values()].flat().filter(({ target }) => hasDrifted(verdicts.get(target)));
  const again = await survey(
    run,
    suspects.map(({ target }) => target),
  );
  for (const { target, history } of suspects) {
    const now = again.get(target);
    if (now && isHistory(now) && now.digest !== history.digest)
      verdicts.set(target, { unchecked: "It is being migrated." });
  }
  return { verdicts, references };
}

export function hasDrifted(verdict: Verdict | undefined): verdict is Extract<Verdict, { differences: unknown }> {
  return verdict !== undefined && "differences" in verdict && verdict.differences.length > 0;
}

async function judge(
  mission: Mission,
  stage: readonly [Specimen, ...Specimen[]],
  keep: (objects: Objects) => Objects,
  verdicts: Map<Target, Verdict>,
): Promise<Reference> {
  const [first] = stage;
  const about = { engine: first.target.engine, version: first.plan.version, targets: stage.length };
  const replay = await replayFor(mission, first, first.target.placeholders);
  const { basis, expected } =
    typeof replay === "string" ? byMajority(stage) : { basis: "replay" as const, expected: keep(replay) };
  const comparisons = new Map<Objects, Difference[]>();
  const ownReplays = new Map<string, Objects>([[JSON.stringify(first.target.placeholders), expected]]);

  for (const specimen of stage) {
    const { target, objects } = specimen;
    let differences = comparisons.get(objects) ?? diffSchemas(expected, objects);
    comparisons.set(objects, differences);
    if (differences.length > 0 && basis === "replay") {
      // Its own placeholder values may be the whole difference.
      const values = JSON.stringify(target.placeholders);
      const own = ownReplays.get(values) ?? (await replayFor(mission, specimen, target.placeholders));
      ownReplays.set(values, typeof own === "string" ? expected : own === expected ? own : keep(own));
      if (ownReplays.get(values) !== expected) differences = diffSchemas(ownReplays.get(values) ?? expected, objects);
    }
    verdicts.set(target, basis === "none" ? { unchecked: "It has no peer at its version." } : { basis, differences });
  }
  return { ...about, basis, reason: typeof replay === "string" ? replay : undefined };
}

function byMajority(stage: readonly Specimen[]): { basis: Reference["basis"]; expected: Objects } {
  const counts = new Map<Objects, number>();
  for (const { objects } of stage) counts.set(objects, (counts.get(objects) ?? 0) + 1);
  const [most, next] = [...counts].sort(([, a], [, b]) => b - a);
  return {
    basis: stage.length === 1 ? "none" : most?.[1] === next?.[1] ? "peer" : "majority",
    expected: most?.[0] ?? [],
  };
}

/** Only fingerprints cross the pipe for a schema that has been seen. Schemas that differ only in what is ignored become one list. */
function schemaQuestion(keep: (objects: Objects) => Objects): Question<"Inspect", Objects> {
  const byFingerprint = new Map<string, Objects>();
  const byText = new Map<string, Objects>();
  return {
    request: (targets, settings) => ({
      type: "Inspect",
      targets,
      known: [...byFingerprint.keys()].slice(0, 100),
      settings,
    }),
    answer({ schemas, targets }, index) {
      const answer = targets[index];
      if (!answer || "error" in answer) return answer?.error;
      const sent = schemas[answer.fingerprint];
      if (sent && !byFingerprint.has(answer.fingerprint)) {
        const kept = keep(sent);
        const text = JSON.stringify(kept);
        if (!byText.has(text)) byText.set(text, kept);
        byFingerprint.set(answer.fingerprint, byText.get(text) ?? kept);
      }
      return byFingerprint.get(answer.fingerprint);
    },
  };
}

/** Leaves out what the patterns name, and what other migration tools keep. */
function ignorer(foreign: readonly ForeignTable[], patterns: readonly string[]): (objects: Objects) => Objects {
  const theirs = foreign.flatMap(({ schema, name }) => [
    name,
    `${name}_id_seq`,
    ...(schema ? [`${schema}.${name}*`, `schema ${schema}`] : []),
  ]);
  const matches = matcher([...theirs, ...patterns]);
  const isIgnored = (object: SchemaObject): boolean => {
    const { kind, table, name } = object;
    // A column is known only by its table too, or ignoring a table "tmp" would hide every column of that name.
    const names = [
      nameOf(object),
      ...(kind === "column" ? [] : [name, `${kind} ${name}`]),
      ...(table ? [table, `table ${table}`, `${table}.${name}`] : []),
    ];
    return names.some(matches);
  };
  return (objects) => objects.filter((object) => !isIgnored(object));
}
