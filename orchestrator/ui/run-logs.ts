import { existsSync } from "node:fs";
import { join } from "node:path";
import { listRunLogs } from "../run/run-log.ts";
import { LogFollower } from "./log-follower.ts";
import type { RunRecord } from "./run-record.ts";

export interface KnownRun {
  readonly record: RunRecord;
  readonly live: boolean;
  /** It is the newest run, or is under way, so its record has every target. */
  readonly recent: boolean;
}

/** A project's run logs. Recent ones are followed line by line, and the rest are skimmed. */
export class RunLogs {
  readonly #folder: string;
  #logs = new Map<string, LogFollower>();

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** The runs, oldest first, and a stamp that changes when they do. */
  look(): { runs: KnownRun[]; stamp: string } {
    const names = existsSync(this.#folder) ? listRunLogs(this.#folder) : [];
    this.#logs = new Map(names.map((name) => [name, this.#follow(name, name === names.at(-1))]));
    const logs = [...this.#logs.values()].map((log) => ({ record: log.record, live: log.live, read: log.position }));
    return {
      runs: logs.flatMap(({ record, live, read }) => (record ? [{ record, live, recent: read > 0 }] : [])),
      stamp: [names.at(-1), ...logs.map(({ read, live }) => `${read}${live ? "+" : ""}`)].join(),
    };
  }

  /** One run in full. */
  open(id: string): Omit<KnownRun, "recent"> | undefined {
    const name = `${id}.ndjson`;
    if (!this.#logs.has(name)) return undefined;
    const { record, live } = this.#fresh(name).catchUp();
    return record && { record, live };
  }

  #follow(name: string, newest: boolean): LogFollower {
    const known = this.#logs.get(name);
    if (known?.position) return newest || known.live ? known.catchUp() : this.#fresh(name).skim();
    const skimmed = known?.record?.end ? known : this.#fresh(name).skim();
    return newest || skimmed.live ? this.#fresh(name).catchUp() : skimmed;
  }

  #fresh(name: string): LogFollower {
    return new LogFollower(join(this.#folder, name));
  }
}
