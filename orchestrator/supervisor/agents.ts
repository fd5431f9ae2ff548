import { fileURLToPath } from "node:url";
import { getOrInsert } from "../../protocol/collections.ts";
import { DEADLINES } from "../../protocol/deadlines.ts";
import type { Settings } from "../../protocol/model.ts";
import type { Config } from "../config/config.ts";
import { enginesOf } from "../config/engines.ts";
import type { AgentSpec } from "./agent-process.ts";
import { Supervisor, type SupervisorHooks } from "./supervisor.ts";

/** What an agent inherits: enough to find programs, files and certificates, and no credentials. */
const INHERITED =
  /^(PATH|PATHEXT|HOME|USER|USERNAME|LOGNAME|USERPROFILE|APPDATA|SYSTEMROOT|TMPDIR|TEMP|TMP|TZ|LANG|LC_\w+|SQLITE_TMPDIR|SSH_AUTH_SOCK|KUBECONFIG|(DY)?LD_LIBRARY_PATH)$/i;
/** Node parses these certificates as it starts, which an agent that only opens files can do without. */
const CERTIFICATES = /^(NODE_EXTRA_CA_CERTS|SSL_CERT_(FILE|DIR))$/;
const START_TIMEOUT_MS = 10_000;
const STALL_TIMEOUT_MS = 10_000;
/** The first import also loads the compiler, which a --timeout that suits a target need not allow for. */
const LEAST_IMPORT_MS = 5000;

/** After an agent's name, it names another process of that agent, which does no real work. */
export const FOR_REPLAYS = " (replay)";

/** One supervisor for each engine in use. */
export class Agents {
  readonly #config: Config;
  readonly #hooks: SupervisorHooks;
  readonly #supervisors: Map<string, Supervisor>;
  readonly #settings = new Map<string, Settings>();

  constructor(config: Config, hooks: SupervisorHooks, supervisors = new Map<string, Supervisor>()) {
    this.#supervisors = supervisors;
    this.#config = config;
    this.#hooks = hooks;
  }

  /** The same processes, sent another config's settings. */
  under(config: Config): Agents {
    return new Agents(config, this.#hooks, this.#supervisors);
  }

  of(agent: string): Supervisor {
    const create = (): Supervisor => new Supervisor(this.#specOf(agent.replace(FOR_REPLAYS, "")), this.#hooks);
    const supervisor = getOrInsert(this.#supervisors, agent, create);
    supervisor.importMs = Math.max(this.#config.rollout.timeoutMs ?? DEADLINES.loadMs, LEAST_IMPORT_MS);
    return supervisor;
  }

  /** What goes with every command to an engine's agent. */
  settingsFor(engine: string): Settings {
    const { migrations, rollout, engineOptions } = this.#config;
    return getOrInsert(this.#settings, engine, () => ({
      table: migrations.table,
      lockTimeoutMs: rollout.lockTimeoutMs,
      lockWaitMs: Math.min(rollout.lockWaitMs, rollout.timeoutMs ?? Infinity),
      options: engineOptions[engine] ?? {},
      variables: this.#variables((name) =>
        enginesOf(this.#config).some((kind) => kind.name === engine && kind.variables?.all.test(name)),
      ),
    }));
  }

  async close(): Promise<void> {
    await Promise.all([...this.#supervisors.values()].map((supervisor) => supervisor.close()));
  }

  kill(): void {
    for (const supervisor of this.#supervisors.values()) supervisor.kill();
  }

  #specOf(name: string): AgentSpec {
    const own = this.#config.agents[name] ?? {};
    const dials =
      own.command !== undefined || enginesOf(this.#config).find((kind) => kind.name === name)?.urls !== "file";
    const isInherited = (variable: string): boolean =>
      INHERITED.test(variable) || (dials && CERTIFICATES.test(variable));
    return {
      name,
      command: own.command ?? [
        process.execPath,
        // An agent's garbage is short-lived text, for which a small nursery is enough.
        "--max-semi-space-size=4",
        fileURLToPath(new URL("../dist/flotilla.js", import.meta.url)),
        "agent",
        name,
      ],
      cwd: this.#config.root,
      environment: this.#variables((variable) => isInherited(variable) || own.environment?.includes(variable) === true),
      startTimeoutMs: own.start_timeout ?? START_TIMEOUT_MS,
      stallTimeoutMs: own.stall_timeout ?? STALL_TIMEOUT_MS,
    };
  }

  #variables(wanted: (name: string) => boolean): Record<string, string> {
    const entries = Object.entries(this.#config.environment);
    return Object.fromEntries(
      entries.filter((entry): entry is [string, string] => entry[1] !== undefined && wanted(entry[0])),
    );
  }
}
