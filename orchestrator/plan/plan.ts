import { getOrInsert } from "../../protocol/collections.ts";
import type { Entry, History, MigrationRef, Step } from "../../protocol/model.ts";
import { refOf } from "../migrations/migration.ts";

export type Remedy =
  /** The migration stopped part-way, and a person must finish or undo it. */
  | "by-hand"
  /** Nobody knows how far the work that was cut off came, so it must run again. */
  | "rerun"
  /** The file of a migration that stopped part-way was edited or removed. */
  | "restore"
  /** A revert stopped part-way. */
  | "revert"
  /** Another migration seems to have taken the id of one that was applied. */
  | "renumber"
  /** A repeatable migration would drop an object that no file makes again. */
  | "redefine"
  /** It stands in the way of adoption. */
  | "adopt"
  /** The message says it, and no flag passes over it. */
  | "none";

export interface Problem {
  readonly code:
    | "changed"
    | "missing_file"
    | "out_of_order"
    | "ahead"
    | "interrupted"
    | "foreign_history"
    | "untracked"
    | "drift";
  readonly message: string;
  readonly migration?: string;
  readonly file?: string;
  readonly line?: number;
  readonly hint?: string;
  /** The way out, where it is not the usual one for the code. */
  readonly remedy?: Remedy;
  /** With the remedy `revert`: the version before the migration. */
  readonly previous?: string;
}

export type Findings = { problems: Problem[]; warnings: string[] };

/** What to do about one history. With `problems`, there are no steps. */
export interface Plan {
  /** The newest versioned migration that has run, now and after the steps. */
  readonly version: string | null;
  readonly goal: string | null;
  /** Migrations that have not run, now and after the steps. */
  readonly pending: readonly string[];
  readonly remaining: readonly string[];
  readonly steps: readonly Step[];
  /** Create the history table even if there are no steps. */
  readonly startsHistory?: boolean;
  readonly problems: readonly Problem[];
  /** Problems that the steps do not settle. */
  readonly lasting?: readonly Problem[];
  readonly warnings: readonly string[];
  /** An entry that a revert would have to take back, and cannot. */
  readonly irreversible?: Entry;
}

/** A pure function. It is run once for each distinct history, however many targets have it. */
export type Planner = (history: LiveHistory, engine: string) => Plan;

/** A history without the entries that only mark a migration as reverted. Their ids are apart. */
export interface LiveHistory extends History {
  readonly reverted?: readonly string[];
}

/** The history of a target that is about to be created. */
export const NO_HISTORY: History = { digest: "", kind: "empty", entries: [] };

export function record(migration: MigrationRef, state: Entry["state"]): Step {
  return { action: "record", migration: refOf(migration), state };
}

export function forget(migration: MigrationRef): Step {
  return { action: "forget", migration: refOf(migration) };
}

export function hasWork(plan: Plan): boolean {
  return plan.steps.length > 0 || plan.startsHistory === true;
}

export function isFinished({ state }: Entry): boolean {
  return state !== "partial" && state !== "running";
}

export function memoized(planner: Planner): Planner {
  const plans = new Map<string, Plan>();
  return (history, engine) => {
    const key = `${engine} ${keyOf(history)}`;
    return getOrInsert(plans, key, () => planner(live(history), engine));
  };
}

function live(history: History): LiveHistory {
  const reverted = history.entries.filter(({ state }) => state === "reverted").map(({ id }) => id);
  return { ...history, entries: history.entries.filter(({ state }) => state !== "reverted"), reverted };
}

/** Equal for histories that plan alike. */
export function keyOf({ digest, held, foreign }: History): string {
  return `${digest} ${held} ${foreign?.digest}`;
}

export interface Tolerance {
  readonly ignoreOrder?: boolean;
  readonly ignoreChecksum?: boolean;
  readonly ignoreMissing?: boolean;
}

const WAIVERS: Readonly<Partial<Record<Problem["code"], readonly [keyof Tolerance, string]>>> = {
  out_of_order: ["ignoreOrder", "--ignore-order"],
  changed: ["ignoreChecksum", "--ignore-checksum"],
  ahead: ["ignoreMissing", "--ignore-missing"],
  missing_file: ["ignoreMissing", "--ignore-missing"],
};

/** Turns the problems that the user has chosen to pass over into warnings. */
export function waive(found: readonly Problem[], tolerance: Tolerance): Findings {
  const flagOf = ({ code, remedy }: Problem): string | undefined => {
    const [option, flag] = WAIVERS[code] ?? [];
    return option && tolerance[option] && remedy !== "none" ? flag : undefined;
  };
  return {
    problems: found.filter((problem) => !flagOf(problem)),
    warnings: found.filter(flagOf).map((problem) => `${problem.message} IGNORED because of ${flagOf(problem)}.`),
  };
}
