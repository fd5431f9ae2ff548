import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { execa } from "execa";
import { onTestFinished } from "./cleanup.ts";
import { temporaryFolder } from "./temporary.mjs";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const CLI = join(ROOT, "dist/flotilla.js");

/** A scratch folder to run the built command in. It is removed when the test ends. */
export function project(files = {}) {
  const dir = temporaryFolder("test");
  const children = [];
  onTestFinished(async () => {
    for (const child of children) child.kill("SIGKILL");
    await Promise.all(children);
    rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
  });

  const self = {
    dir,
    path: (...parts) => join(dir, ...parts),
    read: (path) => readFileSync(join(dir, path), "utf8"),
    remove: (path) => rmSync(join(dir, path), { recursive: true }),
    write(more) {
      for (const [path, text] of Object.entries(more)) {
        mkdirSync(dirname(join(dir, path)), { recursive: true });
        writeFileSync(join(dir, path), text);
      }
    },
    /** Starts the command, with none of this process's variables. Await it for `exitCode`, `stdout` and `stderr`. */
    run(args, { env = {}, ...options } = {}) {
      const base = { PATH: process.env.PATH, HOME: dir };
      const child = execa(process.execPath, [CLI, ...args], {
        cwd: dir,
        env: { ...base, ...env },
        extendEnv: false,
        reject: false,
        input: "",
        ...options,
      });
      children.push(child);
      return child;
    },
    /** The `--json` document, with `exitCode` and `stderr`, and its first target as `target`. */
    async json(args, options) {
      const { stdout, stderr, exitCode } = await self.run([...args, "--json"], options);
      const report = JSON.parse(stdout);
      return { ...report, exitCode, stderr, target: report.targets[0] };
    },
    /** Starts the command with `--events`. `events` fills as they come, and `done` gives what `json` would. */
    watch(args, options) {
      const child = self.run([...args, "--events"], options);
      const events = [];
      let rest = "";
      child.stdout.on("data", (chunk) => {
        const lines = (rest + chunk).split("\n");
        rest = lines.pop();
        events.push(...lines.map((line) => JSON.parse(line)));
      });
      const done = child.then(({ exitCode, stderr }) => {
        const report = events.find(({ type }) => type === "report")?.report;
        return { ...report, exitCode, stderr, target: report?.targets[0] };
      });
      return { child, events, done };
    },
  };
  self.write(files);
  return self;
}

/** The processes that a command has started, with their command lines. */
export function childrenOf(pid) {
  const rows = execFileSync("ps", ["-A", "-ww", "-o", "pid=,ppid=,args="], { encoding: "utf8" }).trim().split("\n");
  return rows
    .map((row) => /^\s*(\d+)\s+(\d+)\s(.*)$/.exec(row))
    .filter((match) => Number(match?.[2]) === pid)
    .map(([, child, , args]) => ({ pid: Number(child), args }));
}
