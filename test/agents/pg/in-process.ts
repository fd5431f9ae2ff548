import { createHash } from "node:crypto";
import { Cancellation } from "../../../agents/kit/cancellation.ts";
import { digestOf } from "../../../agents/kit/ledger.ts";
import { compile } from "../../../agents/kit/program.ts";
import { runSteps } from "../../../agents/kit/runner.ts";
import { dialect } from "../../../agents/pg/dialect.ts";
import { PgDriver } from "../../../agents/pg/driver.ts";
import { Command } from "../../../protocol/commands.ts";
import { failureOf } from "../../../protocol/errors.ts";
import { uniqueName } from "../../support/engines.ts";

/**
 * Applies scripts in this process under a new history, so that many tests can share one database. A script is text,
 * `{ text, ...options }`, or a module with its options, `{ up, skipIf, ...options }`. Ids count from 1.
 */
export async function applyScripts(
  url,
  scripts,
  { schema = undefined, mode = "commit", options = {}, table = uniqueName("history") } = {},
) {
  const modules = new Map();
  const programs = scripts.map((script) => {
    const { text = "", up, skipIf, ...rest } = typeof script === "string" ? { text: script } : script;
    const hash = createHash("md5").update(uniqueName()).digest("hex");
    modules.set(hash, { up, skipIf });
    return compile(
      { hash, text, options: up ? { ...rest, module: { path: "", entry: "up" } } : { ...rest, skipIf } },
      dialect,
    );
  });
  const steps = programs.map(({ hash }, index) => ({
    action: "up",
    migration: { id: `${index + 1}`, name: "m", checksum: hash },
    script: hash,
  }));
  const driver = new PgDriver();
  const notices = [];
  const request = { id: 1, settings: { table, options } };
  const target = { url, schema };
  const { settings } = Command.parse({ ...request, type: "Review", targets: [target] });
  const report = ({ kind, message }) => kind === "notice" && notices.push(message);
  const task = { ...new Cancellation(), settings, report };
  try {
    const session = await driver.open(target, true, task);
    const digest = digestOf(await session.lock().finally(() => session.close()));
    const command = Command.parse({ ...request, type: "Apply", target, digest, steps, mode });
    const runtime = {
      driver,
      dialect,
      programs: new Map(programs.map((program) => [program.hash, program])),
      modules: async ({ hash }) => modules.get(hash),
    };
    return { ...(await runSteps(command, runtime, task)), notices, history: settings.table };
  } catch (error) {
    return { error: failureOf(error), notices, history: settings.table };
  } finally {
    await driver.close();
  }
}
