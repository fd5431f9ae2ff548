import { start } from "./start.ts";

// This comes second. esbuild sets zod up on first import, but overlooks the SDK's import, which goes through zod/v4.

import { serveMcp } from "../orchestrator/mcp/server.ts";

start(serveMcp);
