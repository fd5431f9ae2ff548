import { getOrInsert } from "../../protocol/collections.ts";
import type { Command, CommandOf, CommandType, ResultOf } from "../../protocol/commands.ts";
import { FlotillaError, failureOf, fault } from "../../protocol/errors.ts";
import type { Failure, History, Target } from "../../protocol/model.ts";
import type { SchemaObject } from "../../protocol/schema.ts";
import type { Driver, Health, ReviewRequest, Task } from "./driver.ts";
import { checkRows, type StoredHistory, toHistory } from "./ledger.ts";
import type { Program } from "./program.ts";
import { type Runtime, runSteps } from "./runner.ts";
import { type SchemaModel, toModel } from "./schema-model.ts";
import { readEach, throwIfCancelled } from "./waiting.ts";

/** The commands that touch a database. */
export type Job = Exclude<Command, { type: "Load" | "Lint" | "Cancel" | "Stop" }>;
export type JobResult = ResultOf<Job["type"] & CommandType>;

/** Carries out one command with a driver, on whichever thread owns that driver. */
export async function perform(job: Job, runtime: Runtime, task: Task): Promise<JobResult> {
  const { driver, programs } = runtime;
  const loaded = (hashes: readonly string[]): Program[] => hashes.flatMap((hash) => programs.get(hash) ?? []);
  switch (job.type) {
    case "Apply":
      return runSteps(job, runtime, task);
    case "Review":
      return review(job, driver, task);
    case "HealthCheck":
      return { targets: await readEach(job.targets, task, (target) => checkHealth(target, driver, task)) };
    case "Query":
      return driver.query ? driver.query(job.target, job.sql, task) : unsupported(job);
    case "List":
      return driver.list ? { names: await driver.list(job.url, job.kind, task) } : unsupported(job);
    case "Inspect":
      if (!driver.inspect) return unsupported(job);
      return describeSchemas(job, await driver.inspect(job.targets, task, job.include));
    case "Dump":
      if (job.replayed && driver.squash) return driver.squash(job.target, job.replayed, task);
      return driver.dump ? { sql: await driver.dump(job.target, job.rows, task, job.describe) } : unsupported(job);
    case "Precheck":
      return unsupported(job);
    case "Erase":
      if (!driver.erase) return unsupported(job);
      await driver.erase(job.target, job.drop, task, loaded(job.scripts));
      return {};
    case "PreviewErase":
      if (!driver.previewErase) return unsupported(job);
      return { objects: await driver.previewErase(job.target, task, loaded(job.scripts)) };
    case "Backup":
      return driver.backup ? driver.backup(job.target, job.path, task).then(() => ({})) : unsupported(job);
  }
}

function unsupported(job: Job): never {
  throw fault("unsupported", `This agent does not offer ${job.type}.`);
}

export async function review(
  job: ReviewRequest,
  driver: Pick<Driver, "review">,
  task: Task,
): Promise<ResultOf<"Review">> {
  const histories: History[] = [];
  const byDigest = new Map<string, number>();
  // A driver may return one object for targets that it knows to be alike, which saves hashing it again.
  const byObject = new Map<StoredHistory, number>();

  const indexOf = (stored: StoredHistory): number => {
    checkRows(stored.rows);
    const history = toHistory(stored, job.audit);
    const key = `${history.digest} ${history.held} ${history.foreign?.digest}`;
    const index = (job.audit ? undefined : byDigest.get(key)) ?? histories.push(history) - 1;
    byDigest.set(key, index);
    byObject.set(stored, index);
    return index;
  };

  const readings = await driver.review(job, task);
  throwIfCancelled(task);
  const targets = readings.map((reading) => {
    if (reading instanceof FlotillaError) return { error: reading.failure };
    const { history, identity } = "identity" in reading ? reading : { history: reading, identity: undefined };
    try {
      return { history: byObject.get(history) ?? indexOf(history), identity };
    } catch (error) {
      return { error: failureOf(error, "history_format") };
    }
  });
  return { histories, targets };
}

function describeSchemas(
  { known }: CommandOf<"Inspect">,
  found: readonly (SchemaObject[] | FlotillaError)[],
): ResultOf<"Inspect"> {
  const schemas: ResultOf<"Inspect">["schemas"] = {};
  // As in a review, a driver may return one list for targets that it knows to be alike.
  const models = new Map<SchemaObject[], SchemaModel>();
  const targets = found.map((each) => {
    if (each instanceof FlotillaError) return { error: each.failure };
    const model = getOrInsert(models, each, () => toModel(each));
    if (!known.includes(model.fingerprint)) schemas[model.fingerprint] = model.objects;
    return { fingerprint: model.fingerprint };
  });
  return { schemas, targets };
}

function checkHealth(target: Target, driver: Driver, task: Task): Promise<Health | { error: Failure }> {
  return driver.health(target, task).catch((error) => ({ error: failureOf(error) }));
}
