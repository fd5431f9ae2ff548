import { servePage } from "../orchestrator/ui/server.ts";
import { start } from "./start.ts";

start(servePage);
