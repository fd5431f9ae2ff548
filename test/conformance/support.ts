import { join } from "node:path";
import { CLI, ROOT } from "../support/project.ts";

export const PYTHON_AGENT = ["python3", join(ROOT, "examples/python-agent/agent.py")];
export const builtIn = (engine) => [process.execPath, CLI, "agent", engine];

/** The `--json` document, with the failures by name and the names of the skipped checks. */
export async function conformance(dir, url, command, flags = []) {
  const { stdout, stderr, exitCode } = await dir.run([
    "conformance",
    "--json",
    "--url",
    url,
    ...flags,
    "--",
    ...command,
  ]);
  const report = JSON.parse(stdout);
  const having = (status) => report.checks.filter((check) => check.status === status);
  const failed = Object.fromEntries(having("failed").map(({ name, message }) => [name, message]));
  return { ...report, exitCode, stderr, failed, skipped: having("skipped").map(({ name }) => name) };
}
