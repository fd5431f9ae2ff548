import { count, number } from "../run/phrases.ts";
import type { RunEvent } from "../run/run.ts";
import type { RunEnd, RunStart } from "../run/run-log.ts";
import { isTrouble, type TargetReport } from "../run/target-report.ts";
import type { TargetSnapshot } from "./compose.ts";
import type { RunView, WaveView } from "./view.ts";

export type LoggedEvent = (RunEvent | RunStart | RunEnd) & { readonly time: string };

type Wave = { -readonly [Key in keyof WaveView]: WaveView[Key] };

/** What a run has done so far, as its events tell it. */
export class RunRecord {
  /** Each target as the run last saw it, and when that was. */
  readonly targets = new Map<string, TargetSnapshot & { readonly time: string }>();
  readonly start: RunStart & { readonly time: string };
  end: (RunEnd & { readonly time: string }) | undefined;
  readonly #waves: Wave[] = [];
  #news = "";

  constructor(start: RunRecord["start"]) {
    this.start = start;
  }

  add(event: LoggedEvent): void {
    const { time } = event;
    switch (event.type) {
      case "planned":
        for (const target of event.targets) {
          this.targets.set(target.name, { ...target, time });
          if (target.status === "pending") this.#wave(target.wave).targets += 1;
        }
        break;
      case "wave_started":
        Object.assign(this.#wave(event.wave), { targets: event.targets, state: "running" });
        this.#news = "";
        break;
      case "wave_finished":
        this.#wave(event.wave).state = "ended";
        break;
      case "target_started": {
        const known = this.targets.get(event.target);
        if (known) this.targets.set(event.target, { ...known, status: "migrating", time });
        break;
      }
      case "target_finished":
        this.targets.set(event.target, { ...event.report, time });
        this.#tally(event.report);
        break;
      case "gate":
      case "halted":
        this.#news = event.message;
        break;
      case "run_finished":
        this.end = event;
    }
  }

  /** `live` says whether the run's process is still there. */
  view(live: boolean): RunView {
    const { runId: id, command, mode, user, time: startedAt } = this.start;
    const waves = Array.from(this.#waves, (_, index) => this.#wave(index + 1)).map((wave) => {
      if (wave.done + wave.failed >= wave.targets) return { ...wave, state: "done" };
      const idle = wave.state === "waiting" ? "not started" : "stopped";
      return { ...wave, state: live && wave.state !== "ended" ? wave.state : idle };
    });
    return { id, command: mode ?? command, user, startedAt, waves, ...this.#verdict(live) };
  }

  #verdict(live: boolean): Pick<RunView, "mark" | "state" | "outcome"> {
    if (this.end) {
      const { ok, halted, summary } = this.end;
      const counts = Object.entries(summary).map(([status, targets]) => `${number(targets)} ${status}`);
      const outcome = [counts.join(", "), halted?.message].filter(Boolean).join(". ");
      if (ok) return { mark: "good", state: "finished", outcome };
      return { mark: "bad", state: halted ? "halted" : "failed", outcome };
    }
    if (!live) return { mark: "bad", state: "cut off", outcome: "Its process is gone. The same command carries on." };
    const sum = (part: (wave: Wave) => number): number => this.#waves.reduce((total, wave) => total + part(wave), 0);
    const total = sum(({ targets }) => targets);
    const progress = `${number(sum(({ done, failed }) => done + failed))} of ${count(total, "target")}`;
    return { mark: "busy", state: "running", outcome: [progress, this.#news].filter(Boolean).join(". ") };
  }

  #tally(report: TargetReport): void {
    if (report.status !== "skipped") this.#wave(report.wave)[isTrouble(report) ? "failed" : "done"] += 1;
  }

  #wave(position = 1): Wave {
    const wave = this.#waves[position - 1] ?? { targets: 0, done: 0, failed: 0, state: "waiting" };
    this.#waves[position - 1] = wave;
    return wave;
  }
}
