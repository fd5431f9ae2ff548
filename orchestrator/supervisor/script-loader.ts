import type { Request, ResultOf } from "../../protocol/commands.ts";
import { FlotillaError } from "../../protocol/errors.ts";
import { SCRIPT_PART_LENGTH } from "../../protocol/limits.ts";
import type { Failure, Script } from "../../protocol/model.ts";
import { piecesOf } from "../../protocol/position.ts";
import { AgentLost, type AgentProcess } from "./agent-process.ts";

/** SQL is only scanned, so an agent that takes this long over it is not going to answer. */
const SCAN_TIMEOUT_MS = 120_000;

type Batch = Request<"Load">["scripts"];

interface Loaded extends ResultOf<"Load"> {
  /** The module whose import never ended. What came after it was not sent. */
  overdue?: Failure;
}

interface LoaderHooks {
  /** No command but a Load is in flight. */
  idle(): boolean;
  /** The agent is stuck in an import, and must be replaced. */
  onOverdue(): void;
}

/** Sends each script once in one life of an agent. */
export class ScriptLoader {
  readonly #process: AgentProcess;
  readonly #hooks: LoaderHooks;
  readonly #loads = new Map<string, Promise<Loaded>>();
  readonly #loaded = new WeakSet<readonly Script[]>();
  #sendings = 0;

  constructor(process: AgentProcess, hooks: LoaderHooks) {
    this.#process = process;
    this.#hooks = hooks;
  }

  get busy(): boolean {
    return this.#sendings > 0;
  }

  /** Sends the scripts that the agent has not seen, and says what it made of all. Each module gets `importMs`. */
  async load(scripts: readonly Script[], importMs: number): Promise<ResultOf<"Load">> {
    const fresh = [...new Map(scripts.map((script) => [script.hash, script])).values()].filter(
      ({ hash }) => !this.#loads.has(hash),
    );
    this.#sendings += 1;
    const sending = this.#send(fresh, importMs).finally(() => {
      this.#sendings -= 1;
    });
    for (const { hash } of fresh) this.#loads.set(hash, sending);
    const wanted = new Set(scripts.map(({ hash }) => hash));
    const results = await Promise.all(new Set([...wanted].map((hash) => this.#loads.get(hash) ?? sending)));
    return {
      scripts: results.flatMap((result) => result.scripts).filter(({ hash }) => wanted.has(hash)),
      refused: results.flatMap(({ refused, overdue }) =>
        refused.filter(({ script }) => wanted.has(script ?? "")).concat(overdue ?? []),
      ),
    };
  }

  /** Like `load`, and free for a list that it has been given before. */
  async ensureLoaded(scripts: readonly Script[], importMs: number): Promise<void> {
    if (this.#loaded.has(scripts)) return;
    const [refused] = (await this.load(scripts, importMs)).refused;
    if (refused) throw new FlotillaError(refused);
    this.#loaded.add(scripts);
  }

  async #send(scripts: readonly Script[], importMs: number): Promise<Loaded> {
    const total: Loaded = { scripts: [], refused: [] };
    for (const batch of batchesOf(scripts)) {
      const last = batch.at(-1);
      const imports = last?.options?.module && !last.more;
      const result = await (imports ? this.#import(batch, last.hash, importMs) : this.#scan(batch));
      total.scripts.push(...result.scripts);
      total.refused.push(...result.refused);
      if (result.overdue) return { ...total, overdue: result.overdue };
    }
    return total;
  }

  #scan(batch: Batch): Promise<Loaded> {
    const stuck = (): void =>
      this.#process.kill(new AgentLost(`it did not answer Load in ${SCAN_TIMEOUT_MS / 1000} s`));
    const timer = setTimeout(stuck, SCAN_TIMEOUT_MS).unref();
    return this.#process.send({ type: "Load", scripts: batch }).result.finally(() => clearTimeout(timer));
  }

  #import(batch: Batch, script: string, limitMs: number): Promise<Loaded> {
    const overdue = (why: string, remedy: string): Loaded => {
      const hint = `Move the slow work from the top of the module into its functions, or ${remedy}.`;
      const message = `The module cannot be loaded: its import ${why}.`;
      return { scripts: [], refused: [], overdue: { code: "invalid_migration", message, hint, script } };
    };
    const alone = this.#hooks.idle();
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        resolve(overdue(`did not end within ${limitMs / 1000} s`, "allow more with --timeout"));
        this.#hooks.onOverdue();
      }, limitMs).unref();
      const onLoss = (loss: unknown): void =>
        loss instanceof AgentLost && loss.stalled && alone
          ? resolve(overdue(`kept the agent busy until ${loss.message}`, "raise the agent's stall_timeout"))
          : reject(loss);
      this.#process
        .send({ type: "Load", scripts: batch })
        .result.then(resolve, onLoss)
        .finally(() => clearTimeout(timer));
    });
  }
}

/** Small scripts share a line, and a large one is cut into parts. A module ends its line, so that it has its own deadline. */
function* batchesOf(scripts: readonly Script[]): Generator<Batch> {
  let batch: Batch = [];
  let length = 0;
  for (const { hash, text, options } of scripts) {
    let left = text.length;
    for (const piece of piecesOf(text, SCRIPT_PART_LENGTH)) {
      left -= piece.length;
      batch.push({ hash, text: piece, options, more: left > 0 || undefined });
      length += piece.length + 200;
      if (length < SCRIPT_PART_LENGTH && !options.module) continue;
      yield batch;
      [batch, length] = [[], 0];
    }
  }
  if (batch.length > 0) yield batch;
}
