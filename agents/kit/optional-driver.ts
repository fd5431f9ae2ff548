import { messageOf, systemCodeOf } from "../../protocol/errors.ts";
import type { Event } from "../../protocol/events.ts";
import { type Agent, serve } from "./serve.ts";

/**
 * Serves an agent whose driver is an optional peer. `load` must be what first imports the packages. If it fails, an
 * `Error` takes the place of `Ready`, which tells the orchestrator that another start would not help.
 */
export function serveIfInstalled(packages: readonly string[], load: () => Promise<Agent>): void {
  load().then(serve, (error) => {
    const missing = /MODULE_NOT_FOUND$/.test(systemCodeOf(error));
    const message = missing
      ? `its driver is not installed. Run \`npm install ${packages.join(" ")}\` where Flotilla is installed.`
      : `its driver cannot be loaded: ${messageOf(error).split("\n")[0]}`;
    const event: Event = { type: "Error", id: null, code: "agent_unavailable", message };
    process.exitCode = 1;
    process.stdout.write(`${JSON.stringify(event)}\n`);
  });
}
