import { main } from "../orchestrator/cli/main.ts";
import manifest from "../package.json" with { type: "json" };

void main(process.argv.slice(2), manifest.version).then((status) => {
  process.exitCode = status;
});
