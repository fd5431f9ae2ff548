import { execa } from "execa";
import { redact } from "../../protocol/secrets.ts";
import { formatServerUrl, parseServerUrl } from "../../protocol/url.ts";
import type { CommandLine } from "../config/values.ts";
import { enginesOf } from "../fleet/engines.ts";
import type { Target } from "../fleet/target.ts";
import type { Run } from "./run.ts";

export interface HookInput {
  readonly variables: Readonly<Record<string, string>>;
  readonly stdin?: string;
  readonly secrets?: readonly string[];
  readonly timeoutMs?: number;
}

const OUTPUT_TAIL = 4000;

/** Runs a user's command, and says how it failed, if it did. Values reach it as variables, never in its command line. */
export async function runHook(run: Run, command: CommandLine, input: HookInput): Promise<string | undefined> {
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
  const signal = input.timeoutMs ? AbortSignal.any([run.signal, AbortSignal.timeout(input.timeoutMs)]) : run.signal;
  signal.addEventListener("abort", stop);
  const { failed, exitCode, code } = await child.finally(() => signal.removeEventListener("abort", stop));
  if (!failed) return undefined;
  const how = signal.aborted
    ? "was stopped"
    : exitCode === undefined
      ? `did not run to its end (${code ?? "killed"})`
      : `exited with status ${exitCode}`;
  const lines = redact(output, input.secrets)
    .trim()
    .split("\n")
    .slice(output.length < OUTPUT_TAIL ? 0 : 1)
    .slice(-5);
  return [how, ...lines].filter(Boolean).join("\n");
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
