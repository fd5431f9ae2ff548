#!/usr/bin/env node
import { setFlagsFromString } from "node:v8";
import { loadBundle } from "./load-bundle.ts";

// On a machine with much memory, V8 would let a large migration's garbage grow to several times its size.
setFlagsFromString("--heap-growing-percent=20");

const AGENTS = ["postgres", "mysql", "sqlite", "surreal"];
const OWN_BUNDLES = ["conformance", "mcp", "ui"];

// Each side is a bundle of its own, so the orchestrator never loads a driver.
const [command = "", engine = "", ...rest] = process.argv.slice(2);
if (command === "agent" && AGENTS.includes(engine) && rest.length === 0) loadBundle(`agent-${engine}`, true);
else if (OWN_BUNDLES.includes(command)) loadBundle(command, false);
else loadBundle("cli", command === "apply" || command === "review");
