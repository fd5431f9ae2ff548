import { main } from "../orchestrator/cli/main.ts";
import type { Service } from "../orchestrator/text/context.ts";
import manifest from "../package.json" with { type: "json" };
import { runCommand } from "../protocol/stdout.ts";

export function start(service?: Service): void {
  runCommand(() => main(process.argv.slice(2), manifest.version, service));
}
