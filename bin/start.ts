import { main } from "../orchestrator/cli/main.ts";
import type { Service } from "../orchestrator/operations/context.ts";
import manifest from "../package.json" with { type: "json" };

export function start(service?: Service): void {
  void main(process.argv.slice(2), manifest.version, service).then((status) => {
    process.exitCode = status;
  });
}
