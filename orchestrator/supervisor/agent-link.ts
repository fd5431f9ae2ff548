import { setTimeout as sleep } from "node:timers/promises";
import type { CommandType, Request, ResultOf } from "../../protocol/commands.ts";
import { cancelled, FlotillaError, fault } from "../../protocol/errors.ts";
import type { Progress } from "../../protocol/events.ts";
import { AgentLost, type AgentProcess } from "./agent-process.ts";
import { ScriptLoader } from "./script-loader.ts";

export interface CallOptions {
  /** Cancels the command, though a statement outside a transaction may finish. */
  readonly signal?: AbortSignal;
  /** Cancels it by force. Time in the agent's queue is free, for as long as that queue moves. */
  readonly timeoutMs?: number;
  /** The deadline starts again whenever the agent says what it is waiting for. */
  readonly renewable?: boolean;
  readonly onProgress?: (progress: Progress) => void;
}

/** How long a cancelled command has to stop, before its agent is killed for it. */
const CANCEL_GRACE_MS = 1500;
/** How long the agent's other commands then have to roll back. */
const NEIGHBOUR_GRACE_MS = 300;
const POLL_MS = 20;

interface PendingCall {
  readonly id: number;
  readonly deadline: NodeJS.Timeout | undefined;
  /** The agent has said something about it, so it is past any queue. */
  started: boolean;
  /** It is in a statement whose outcome a kill would leave unknown. */
  exposed: boolean;
  /** Why we cancelled it. */
  ending?: "timeout" | "cancelled" | "neighbour";
}

/** The commands in flight on one agent process: their scripts, their deadlines, and the kill when one will not stop. */
export class AgentLink {
  readonly process: AgentProcess;
  readonly scripts: ScriptLoader;
  /** Its one command is a suspect, so a crash is that command's doing. */
  isolating = false;
  readonly #calls = new Set<PendingCall>();
  #retiring = false;

  constructor(process: AgentProcess) {
    this.process = process;
    this.scripts = new ScriptLoader(process, {
      idle: () => this.#calls.size === 0,
      onOverdue: () => void this.#retire("a module would not load"),
    });
  }

  get usable(): boolean {
    return this.process.alive && !this.#retiring;
  }

  async call<T extends CommandType>(
    request: Request<T>,
    { signal, timeoutMs, renewable, onProgress }: CallOptions,
  ): Promise<ResultOf<T>> {
    await this.process.drained();
    if (signal?.aborted) throw cancelled();
    if (this.#retiring) throw await this.process.ended;
    const { id, result } = this.process.send(request, (progress) => {
      if (!call.started) this.#queueMoved(call);
      call.started = true;
      if (renewable && progress.kind === "waiting" && !call.ending) call.deadline?.refresh();
      if (progress.kind === "exposed") call.exposed = progress.active;
      else onProgress?.(progress);
    });
    const deadline = timeoutMs === undefined ? undefined : setTimeout(() => void this.#end(call, "timeout"), timeoutMs);
    const call: PendingCall = { id, deadline, started: false, exposed: false };
    const onAbort = (): void => void this.#end(call, "cancelled");
    this.#calls.add(call);
    signal?.addEventListener("abort", onAbort);
    try {
      return await result;
    } catch (error) {
      throw this.#explain(error, call);
    } finally {
      this.#calls.delete(call);
      this.#queueMoved(call);
      clearTimeout(deadline);
      signal?.removeEventListener("abort", onAbort);
    }
  }

  /** A command has started or ended. Later ones that have not started may have been waiting for it. */
  #queueMoved({ id }: PendingCall): void {
    for (const call of this.#calls) {
      if (call.id >= id && !call.started && !call.ending) call.deadline?.refresh();
    }
  }

  #explain(error: unknown, call: PendingCall): unknown {
    const failure = error instanceof FlotillaError ? error.failure : undefined;
    const stopped = !failure || failure.code === "cancelled" || failure.code === "connection_lost";
    if (!call.ending || !stopped) return error;
    if (call.ending === "neighbour")
      return failure ? new AgentLost("it is being replaced", { deliberate: true }) : error;
    const { migration, script, line } = failure ?? {};
    if (call.ending === "cancelled") return cancelled(migration);
    const hint = "Allow more with --timeout.";
    return fault("timeout", "The target ran out of time.", { migration, script, line, hint });
  }

  async #end(call: PendingCall, ending: "timeout" | "cancelled"): Promise<void> {
    if (call.ending === "timeout") return;
    call.ending = ending;
    this.#cancel(call);
    const stuck = (): boolean => this.#calls.has(call);
    await waitWhile(stuck, CANCEL_GRACE_MS);
    while (stuck() && this.#mustFinish(call)) {
      await waitWhile(() => stuck() && this.#mustFinish(call));
      await waitWhile(stuck, CANCEL_GRACE_MS);
    }
    if (stuck()) await this.#retire("a cancelled statement would not stop");
  }

  /** Kills the agent, once no statement is running whose outcome would then be unknown. */
  async #retire(reason: string): Promise<void> {
    if (this.#retiring) return;
    this.#retiring = true;
    const neighbours = [...this.#calls].filter(({ ending }) => !ending);
    for (const call of neighbours) {
      call.ending = "neighbour";
      this.#cancel(call);
    }
    await waitWhile(() => neighbours.some((call) => this.#calls.has(call)), NEIGHBOUR_GRACE_MS);
    await waitWhile(() => [...this.#calls].some((call) => this.#mustFinish(call)));
    this.process.kill(new AgentLost(reason, { deliberate: true }));
  }

  #mustFinish({ exposed, ending }: PendingCall): boolean {
    return exposed && ending !== "timeout";
  }

  #cancel({ id, ending }: PendingCall): void {
    this.process.send({ type: "Cancel", command: id, force: ending === "timeout" }).result.catch(() => {});
  }
}

async function waitWhile(condition: () => boolean, limitMs = Infinity): Promise<void> {
  for (let waited = 0; waited < limitMs && condition(); waited += POLL_MS) await sleep(POLL_MS);
}
