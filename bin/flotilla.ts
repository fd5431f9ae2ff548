#!/usr/bin/env node
import { loadBundle } from "./load-bundle.ts";

const AGENTS = ["postgres", "sqlite"];

// Each side is a bundle of its own, so the orchestrator never loads a driver.
const [command = "", engine = "", ...rest] = process.argv.slice(2);
if (command === "agent" && AGENTS.includes(engine) && rest.length === 0) loadBundle(`agent-${engine}`, true);
else loadBundle("cli", command === "apply" || command === "review");
