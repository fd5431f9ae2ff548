import { createHash } from "node:crypto";
import { mkdir } from "node:fs/promises";
import { join, resolve } from "node:path";
import { cancelled, FlotillaError, failureOf, fault } from "../../protocol/errors.ts";
import { agentsOf, type Target } from "../fleet/target.ts";
import type { Run } from "../run/run.ts";
import { secretsOf } from "./batches.ts";
import { runHook, variablesOf } from "./hooks.ts";

const LONGEST_FILE_NAME = 200;

/** Saves a target before its first change: with its agent's own copy where there is one, or else `before_command`. */
export class Backups {
  /** This run's own subfolder. */
  readonly folder: string | undefined;
  readonly #run: Run;
  readonly #taken = new Set<string>();

  constructor(run: Run, directory: string | undefined) {
    this.#run = run;
    this.folder = directory && resolve(run.config.cwd, directory, run.id);
  }

  /** Refuses to start a run in which a target would go without the backup that was asked for. */
  async check(targets: readonly Target[]): Promise<void> {
    if (!this.folder || this.#run.config.rollout.beforeCommand) return;
    for (const agent of agentsOf(targets)) {
      if (await this.#run.agents.of(agent).can("backup")) continue;
      throw fault("invalid_usage", `--backup cannot copy ${agent} targets, and some have pending work.`, {
        hint: "Set `before_command` under [rollout] to back those up, or leave them out of this run.",
      });
    }
  }

  /** Gives the copy's path, if it made one itself. Throws `backup_failed`. */
  async take(target: Target): Promise<string | undefined> {
    const run = this.#run;
    const { beforeCommand, timeoutMs } = run.config.rollout;
    const agent = run.agents.of(target.agent);
    if (this.folder && (await agent.can("backup"))) {
      const path = join(this.folder, this.#fileName(target));
      const request = {
        type: "Backup",
        target: target.address,
        path,
        settings: run.agents.settingsFor(target.engine),
      } as const;
      await agent.ask(request, { signal: run.signal, timeoutMs }).catch((error) => {
        throw run.signal.aborted ? cancelled() : new FlotillaError({ ...failureOf(error), code: "backup_failed" });
      });
      return path;
    }
    if (!beforeCommand) return undefined;
    if (this.folder) await mkdir(this.folder, { recursive: true, mode: 0o700 });
    const variables = { ...variablesOf(run, target), FLOTILLA_BACKUP_DIR: this.folder ?? "" };
    const complaint = await runHook(run, beforeCommand, { variables, secrets: secretsOf(run, target), timeoutMs });
    if (run.signal.aborted) throw cancelled();
    if (complaint === undefined) return undefined;
    const [how, ...output] = complaint.split("\n");
    throw fault("backup_failed", `before_command ${how}.`, { detail: output.join("\n") || undefined });
  }

  /** One safe file name for each target, also where the file system folds case. */
  #fileName({ name }: Target): string {
    const plain = encodeURIComponent(name.replaceAll("/", "__"))
      .replace(/^\.|\*/g, "_")
      .slice(0, LONGEST_FILE_NAME);
    const unique = this.#taken.has(plain.toLowerCase())
      ? `${plain}-${createHash("sha256").update(name).digest("hex").slice(0, 12)}`
      : plain;
    this.#taken.add(unique.toLowerCase());
    return `${unique}.db`;
  }
}
