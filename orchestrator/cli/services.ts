import { Option } from "commander";
import type { Usage } from "./commands.ts";
import { FILE_FLAGS, LOG_FLAG, SCRATCH_FLAG, TARGET_FLAGS } from "./flags.ts";

const SHARED_FLAGS = [SCRATCH_FLAG, ...FILE_FLAGS, ...TARGET_FLAGS, LOG_FLAG];

export const SERVICES: readonly Usage[] = [
  {
    usage: "ui",
    summary: "show the fleet and its rollouts on a page; only reads",
    details: "It listens on loopback, and prints a link that holds the key to the page.",
    examples: ["flotilla ui", "flotilla ui --port 4500 --label tier=free"],
    options: [new Option("--port <n>", "the port (default: any free one)"), ...SHARED_FLAGS],
  },
  {
    usage: "mcp",
    summary: "offer the fleet to an assistant, over the Model CommandContext Protocol",
    details: "It speaks on stdin and stdout, and only reads unless --allow says more.",
    examples: ["flotilla mcp", "flotilla mcp --allow apply"],
    options: [new Option("--allow <list>", "what callers may change: apply, or apply,revert"), ...SHARED_FLAGS],
  },
];
