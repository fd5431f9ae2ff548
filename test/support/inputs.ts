import { loadConfig } from "../../orchestrator/config/config.ts";
import { NAMES } from "../../orchestrator/tools/list.ts";
import { project } from "./project.ts";

/** Writes files to a scratch folder, and reads its config in this process. */
export async function configured(files = {}, flags = {}, environment = {}) {
  const dir = project(files);
  return { dir, config: await loadConfig(flags, dir.dir, environment, NAMES) };
}

/** The failures with which input is refused. */
export async function refusals(outcome) {
  const error = await outcome.then(
    () => new Error("The input was accepted."),
    (thrown) => thrown,
  );
  if (!error.failures) throw error;
  return error.failures;
}

export const utf16 = (text) => Buffer.from(`\ufeff${text}`, "utf16le");
