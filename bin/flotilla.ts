#!/usr/bin/env node
import manifest from "../package.json" with { type: "json" };

/** Each side is loaded only when it is the one to run, so the orchestrator never loads a driver. */
const AGENTS = new Map<string, () => Promise<{ main(): void | Promise<void> }>>([
  ["postgres", () => import("../agents/pg/main.ts")],
  ["sqlite", () => import("../agents/sqlite/main.ts")],
]);

const argv = process.argv.slice(2);
const agent = argv.length === 2 && argv[0] === "agent" ? AGENTS.get(argv[1] ?? "") : undefined;
if (agent) await (await agent()).main();
else process.exitCode = await (await import("../orchestrator/cli/main.ts")).main(argv, manifest.version);
