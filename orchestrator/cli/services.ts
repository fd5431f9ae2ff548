import { optional } from "../config/options.ts";
import { FLEET_SETTINGS, SCRATCH_SETTINGS } from "../config/overrides.ts";
import { text } from "../operations/common-options.ts";
import type { Operation } from "../operations/operation.ts";

/** What a command's help says, and which flags it has. */
export type Usage = Omit<Operation, "permission" | "perform">;

const settings = { ...SCRATCH_SETTINGS, ...FLEET_SETTINGS };

export const SERVICES: readonly Usage[] = [
  {
    name: "ui",
    summary: "show the fleet and its rollouts on a page; only reads",
    details: "It listens on loopback, and prints a link that holds the key to the page.",
    examples: ["flotilla ui", "flotilla ui --port 4500 --label tier=free"],
    options: { port: optional(text, { value: "n", about: "the port (default: any free one)" }) },
    settings,
  },
  {
    name: "mcp",
    summary: "offer the fleet to an assistant, over the Model Context Protocol",
    details: "It speaks on stdin and stdout, and only reads unless --allow says more.",
    examples: ["flotilla mcp", "flotilla mcp --allow apply"],
    options: { allow: optional(text, { value: "list", about: "what callers may change: apply, or apply,revert" }) },
    settings,
  },
];
