// Each contender as a whole process, and how one is timed.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { resolveBinary } from "dbmate";

const near = (path) => fileURLToPath(new URL(path, import.meta.url));
export const CLI = near("../../dist/flotilla.js");
const OPEN_FILES = 1024;

/** Each runs in a folder with urls.txt, flotilla.toml and migrations/. */
export const TOOLS = {
  flotilla: { command: () => [process.execPath, CLI, "apply"] },
  dbmate: {
    parallel: true,
    command: (lanes) => [
      "xargs",
      "-a",
      "urls.txt",
      "-P",
      `${lanes}`,
      "-I{}",
      resolveBinary(),
      "-u",
      "{}",
      "-d",
      "migrations",
      "--no-dump-schema",
      "migrate",
    ],
  },
  postgrator: { parallel: true, command: (lanes) => [process.execPath, near("postgrator-loop.mjs"), `${lanes}`] },
  floor: { command: () => [process.execPath, near("floor.mjs")] },
};

/** Seconds from start to exit. With `memory`, also the peak of all its processes' resident sizes together, in MB. */
export async function measure(command, cwd, { memory = false } = {}) {
  execFileSync("sync");
  const started = performance.now();
  const limited = ["-c", `ulimit -n ${OPEN_FILES} && exec "$@"`, "sh", ...command];
  const child = spawn("sh", limited, { cwd, env: { PATH: process.env.PATH }, stdio: ["ignore", "ignore", "pipe"] });
  let stderr = "";
  child.stderr.on("data", (chunk) => {
    stderr = (stderr + chunk).slice(-2000);
  });
  let peak = 0;
  const sample = () => {
    peak = Math.max(peak, residentBytes(child.pid));
  };
  const sampler = memory ? setInterval(sample, 10) : undefined;
  const [status] = await once(child, "exit");
  const seconds = (performance.now() - started) / 1000;
  clearInterval(sampler);
  if (status !== 0) throw new Error(`${command.join(" ")} exited with ${status}\n${stderr}`);
  return { seconds, megabytes: peak / 1e6 };
}

function residentBytes(pid) {
  try {
    const kibibytes = /VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1] ?? 0;
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").match(/\d+/g) ?? [];
    return children.reduce((sum, child) => sum + residentBytes(child), kibibytes * 1024);
  } catch {
    // It has just exited.
    return 0;
  }
}

export function median(values) {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
}
