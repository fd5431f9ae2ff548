import { execa } from "execa";
import { DEADLINES } from "../../protocol/deadlines.ts";
import { redact } from "../../protocol/secrets.ts";
import { formatServerUrl, parseServerUrl } from "../../protocol/url.ts";
import { formatDuration } from "../config/duration.ts";
import { enginesOf } from "../config/engines.ts";
import type { CommandLine } from "../config/values.ts";
import type { Target } from "../fleet/target.ts";
import type { Run } from "../run/run.ts";

export interface HookInput {
  readonly variables: Readonly<Record<string, string>>;
  readonly stdin?: string;
  readonly secrets?: readonly string[];
  readonly timeoutMs?: number;
  /** Told now and then how long the command has been running. By default, its target is said to be waiting. */
  readonly onWait?: (time: string) => void;
}

const OUTPUT_TAIL = 4000;
/** How long a command's pipes may stay open after its exit. Whatever it has left running may hold them for ever. */
const PIPE_GRACE_MS = 1000;

/** Runs a user's command, and says how it failed, if it did. Values reach it as variables, never in its command line. */
export async function runHook(run: Run, command: CommandLine, input: HookInput): Promise<string | undefined> {
  if (run.signal.aborted) return "was stopped";
  const [program, ...args] = typeof command === "string" ? [command] : command;
  const child = execa(program, args, {
    shell: typeof command === "string",
    cwd: run.config.root,
    env: { ...run.config.environment, FLOTILLA_RUN_ID: run.id, ...input.variables },
    extendEnv: false,
    input: input.stdin ?? "",
    detached: process.platform !== "win32",
    all: true,
    buffer: false,
    reject: false,
  });
  let output = "";
  child.all.on("data", (chunk: Buffer) => {
    output = (output + chunk.toString()).slice(-OUTPUT_TAIL);
  });
  // The whole group, or a shell's children would live on and keep its pipes open.
  const stop = (): void => {
    try {
      process.kill(-(child.pid ?? Number.NaN), "SIGKILL");
    } catch {
      child.kill("SIGKILL");
    }
  };
  let late = false;
  const onLate = (): void => {
    late = true;
    stop();
  };
  const deadline = input.timeoutMs ? setTimeout(onLate, input.timeoutMs) : undefined;
  const stopAnnouncing = announceWait(input.onWait ?? asTargetWait(run, input));
  run.signal.addEventListener("abort", stop);
  await Promise.race([child, new Promise((resolve) => child.once("exit", resolve))]);
  run.signal.removeEventListener("abort", stop);
  clearTimeout(deadline);
  stopAnnouncing();
  const grace = setTimeout(() => {
    for (const pipe of [child.stdin, child.stdout, child.stderr]) pipe?.destroy();
  }, PIPE_GRACE_MS);
  const { code } = await child;
  clearTimeout(grace);

  if (child.exitCode === 0) return undefined;
  let how = `exited with status ${child.exitCode}`;
  if (late) how = `was stopped after ${formatDuration(input.timeoutMs ?? 0)}, which is all that --timeout allows`;
  else if (run.signal.aborted) how = "was stopped";
  else if (child.exitCode === null || child.pid === undefined) how = `did not run to its end (${code ?? "killed"})`;
  const lines = redact(output, input.secrets)
    .trim()
    .split("\n")
    .slice(output.length < OUTPUT_TAIL ? 0 : 1)
    .slice(-5);
  return [how, ...lines].filter(Boolean).join("\n");
}

function asTargetWait(run: Run, { variables }: HookInput): (time: string) => void {
  const target = variables.FLOTILLA_TARGET_NAME ?? "";
  return (time) => run.emit({ type: "waiting", target, message: `before_command has been running for ${time}` });
}

/** The pauses double, so that a backup of hours fills no log. Gives the function that stops it. */
function announceWait(announce: (time: string) => void): () => void {
  let timer: NodeJS.Timeout;
  const after = (pauseMs: number, totalMs: number): void => {
    timer = setTimeout(() => {
      announce(formatDuration(totalMs));
      after(totalMs, 2 * totalMs);
    }, pauseMs);
  };
  after(DEADLINES.announceMs, DEADLINES.announceMs);
  return () => clearTimeout(timer);
}

/** The URL comes without its password, so that passing it to a program puts none in a process list. */
export function variablesOf({ config }: Run, target: Target): Record<string, string> {
  const kind = enginesOf(config).find(({ name }) => name === target.engine);
  const variables: Record<string, string> = {
    FLOTILLA_TARGET_NAME: target.name,
    FLOTILLA_TARGET_ENGINE: target.engine,
    FLOTILLA_TARGET_URL: target.address.url,
    FLOTILLA_TARGET_SCHEMA: target.address.schema ?? "",
    FLOTILLA_TARGET_PATH: kind?.urls === "file" ? target.location : "",
  };
  for (const [key, value] of Object.entries(target.labels))
    variables[`FLOTILLA_LABEL_${key.toUpperCase().replace(/\W/g, "_")}`] = value;
  if (kind?.urls !== "server") return variables;
  const {
    params: { password: inQuery, ...params },
    ...url
  } = parseServerUrl(target.address.url);
  const password = inQuery || url.password;
  if (password) variables[kind.variables?.password ?? "FLOTILLA_TARGET_PASSWORD"] = password;
  return { ...variables, FLOTILLA_TARGET_URL: formatServerUrl({ ...url, params, password: "" }) };
}
