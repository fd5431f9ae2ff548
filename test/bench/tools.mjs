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

/** Seconds from start to exit. With `memory`, also the sum of each process's peak resident size, in MB. */
export async function measure(command, cwd, { memory = false } = {}) {
  execFileSync("sync");
  const started = performance.now();
  const limited = ["-c", `ulimit -n ${OPEN_FILES} && exec "$@"`, "sh", ...command];
  const child = spawn("sh", limited, { cwd, env: { PATH: process.env.PATH }, stdio: ["ignore", "ignore", "pipe"] });
  let stderr = "";
  child.stderr.on("data", (chunk) => {
    stderr = (stderr + chunk).slice(-2000);
  });
  const peaks = new Map();
  const sampler = memory ? setInterval(() => notePeaks(child.pid, peaks), 25) : undefined;
  const [status] = await once(child, "exit");
  const seconds = (performance.now() - started) / 1000;
  clearInterval(sampler);
  if (status !== 0) throw new Error(`${command.join(" ")} exited with ${status}\n${stderr}`);
  return { seconds, megabytes: [...peaks.values()].reduce((sum, bytes) => sum + bytes, 0) / 1e6 };
}

function notePeaks(pid, peaks) {
  try {
    const kibibytes = /VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1];
    if (kibibytes) peaks.set(pid, kibibytes * 1024);
    for (const child of readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").match(/\d+/g) ?? [])
      notePeaks(child, peaks);
  } catch {
    // It has just exited.
  }
}

export function median(values) {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
}
