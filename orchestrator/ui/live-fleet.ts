import { drift } from "../operations/drift.ts";
import { history } from "../operations/history.ts";
import { runOperation } from "../operations/operation.ts";
import { review } from "../operations/review.ts";
import { number } from "../run/phrases.ts";
import { runsFolder } from "../run/run-log.ts";
import type { CommandContext } from "../text/context.ts";
import { faultLines } from "../text/failure.ts";
import { stateOf } from "../text/listing.ts";
import { COULD_NOT_READ, compose, type Facts, notesOn, type TargetSnapshot } from "./compose.ts";
import { type KnownRun, RunLogs } from "./run-logs.ts";
import type { HistoryView, View } from "./view.ts";

const UNREAD: Facts = { targets: [], basis: "", absence: { headline: "Reading the fleet…", mark: "busy" } };

/** The fleet as the databases last showed it, brought up to date from the run logs. It only reads. */
export class LiveFleet {
  readonly #context: CommandContext;
  readonly #logs: RunLogs;
  #facts = UNREAD;
  #revision = 0;
  #reading = Promise.resolve();
  #queued = false;
  /** The runs that were over when the last reading began. */
  #over = new Set<string>();

  constructor(context: CommandContext) {
    this.#context = context;
    this.#logs = new RunLogs(runsFolder(context.workspace.config));
  }

  /** Reviews the fleet and checks it for drift. A reading under way may be stale already, so one more follows it. */
  read(): void {
    if (this.#queued) return;
    this.#queued = true;
    this.#reading = this.#reading.then(() => {
      this.#queued = false;
      return this.#read().catch((error: unknown) => this.#fail(error));
    });
  }

  /** The fleet now, or as the run with this id left it. The view is made only if somebody lacks this stamp. */
  look(runId?: string): { stamp: string; view(): View } {
    const { runs, stamp } = this.#logs.look();
    if (overOf(runs).some((id) => !this.#over.has(id))) this.read();
    const { workspace, textContext } = this.#context;
    return {
      stamp: `${this.#revision},${stamp}`,
      view: () =>
        compose(workspace.config, textContext, {
          ...(runId ? this.#after(runId) : this.#now(runs.filter(({ recent }) => recent))),
          runs: runs.map(({ record, live }) => record.view(live)).reverse(),
        }),
    };
  }

  async history(name: string): Promise<HistoryView> {
    const { workspace, signal } = this.#context;
    if (!this.#facts.targets.some((target) => target.name === name))
      return { notes: ["It is not among this page's targets."], rows: [] };
    const config = { ...workspace.config, selection: { only: [name], except: [], labels: [] } };
    try {
      const { targets } = await workspace.run((run) => runOperation(history, run, {}), { config, signal });
      const target = targets.find((each) => each.name === name);
      const rows = (target?.history ?? []).map((entry) => ({
        migration: `${entry.id} ${entry.name}`,
        state: stateOf(entry),
        time: entry.appliedAt,
        user: entry.appliedBy,
        took: `${number(Math.round(entry.durationMs ?? 0))} ms`,
      }));
      if (target?.error) return { rows, notes: faultLines(target.error) };
      return { rows, notes: rows.length > 0 ? [] : ["It has no history."] };
    } catch (error) {
      return { notes: notesOn(error), rows: [] };
    }
  }

  async #read(): Promise<void> {
    const { workspace, signal } = this.#context;
    if (signal.aborted) return;
    const { runs } = this.#logs.look();
    this.#over = new Set(overOf(runs));
    const read = { basis: "Read from the databases on", time: new Date().toISOString() };
    if (this.#facts !== UNREAD) this.#learn({ ...this.#facts, basis: "Reading again. Last read on" });
    const { targets, warnings: notes } = await workspace.run((run) => runOperation(review, run, {}), { signal });
    this.#learn({ ...read, targets, notes, drift: "Checking…" });
    const checked = runs.some(({ live }) => live)
      ? "It is checked when the rollout ends."
      : await workspace
          .run((run) => runOperation(drift, run, {}), { signal })
          .then(
            ({ targets }) => targets,
            (error: unknown) => notesOn(error).join("\n"),
          );
    this.#learn({ ...this.#facts, drift: checked });
  }

  #fail(error: unknown): void {
    const time = new Date().toISOString();
    this.#learn({ basis: "Tried on", time, targets: [], notes: notesOn(error), absence: COULD_NOT_READ });
  }

  #learn(facts: Facts): void {
    this.#facts = facts;
    this.#revision += 1;
  }

  #now(recent: readonly KnownRun[]): Facts {
    const { time = "" } = this.#facts;
    const update = (read: TargetSnapshot, { record, live }: KnownRun): TargetSnapshot => {
      const seen = record.targets.get(read.name);
      if (!seen) return read;
      // A review cannot tell that a pending migration has been tried, and has failed.
      const stuck = seen.status === "failed" && read.status === "pending" && seen.version === read.version;
      const news = seen.status === "migrating" ? live : seen.time > time;
      return stuck || news ? { ...read, error: undefined, problems: [], ...seen } : read;
    };
    return {
      ...this.#facts,
      targets: this.#facts.targets.map((target) => recent.reduce(update, target)),
      rollouts: recent.map(({ record, live }) => record.view(live)),
    };
  }

  #after(id: string): Facts {
    const run = this.#logs.open(id);
    if (!run) return { targets: [], basis: "", absence: { headline: "That run's log is gone.", mark: "pending" } };
    const { record, live } = run;
    const left = (seen: TargetSnapshot): TargetSnapshot =>
      seen.status === "migrating" && !live ? { ...seen, status: "unchecked" } : seen;
    return {
      targets: [...record.targets.values()].map(left),
      basis: "From the log of the run that began on",
      time: record.start.time,
      rollouts: [record.view(live)],
    };
  }
}

function overOf(runs: readonly KnownRun[]): string[] {
  return runs.filter(({ live }) => !live).map(({ record }) => record.start.runId);
}
