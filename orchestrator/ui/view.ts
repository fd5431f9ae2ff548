// All that the page shows, with every judgement already made. The browser's code imports these types, and nothing else.

/** Each has a shape and a colour of its own. */
export type Mark = "good" | "pending" | "busy" | "drifted" | "bad";

export interface TargetView {
  readonly name: string;
  readonly status: string;
  readonly mark: Mark;
  /** As `key=value`. */
  readonly labels?: readonly string[];
  readonly location?: string;
  /** What is pending on it, or wrong with it. */
  readonly lines?: readonly string[];
}

export interface VersionView {
  readonly version: string;
  readonly targets: readonly TargetView[];
}

/** Targets that share a failure or a difference. */
export interface Finding {
  readonly heading: string;
  readonly lines: readonly string[];
  readonly names: readonly string[];
}

export interface WaveView {
  readonly targets: number;
  readonly done: number;
  readonly failed: number;
  readonly state: string;
}

export interface RunView {
  readonly id: string;
  readonly command: string;
  readonly user: string;
  readonly startedAt: string;
  readonly mark: Mark;
  readonly state: string;
  readonly outcome: string;
  readonly waves: readonly WaveView[];
}

export interface View {
  readonly project: string;
  readonly headline: string;
  readonly mark: Mark;
  /** Where the facts come from, and when. */
  readonly basis: string;
  readonly time?: string;
  /** Warnings, and errors that kept a command from running. */
  readonly notes: readonly string[];
  readonly counts: readonly { readonly status: string; readonly mark: Mark; readonly targets: number }[];
  /** The newest first. */
  readonly versions: readonly VersionView[];
  readonly rollouts: readonly RunView[];
  readonly troubles: readonly Finding[];
  readonly drift?: { readonly verdict: string; readonly findings: readonly Finding[] };
  /** The newest first. */
  readonly runs: readonly RunView[];
}

export interface HistoryView {
  readonly notes: readonly string[];
  readonly rows: readonly {
    readonly migration: string;
    readonly state: string;
    readonly time?: string;
    readonly user?: string;
    readonly took?: string;
  }[];
}
