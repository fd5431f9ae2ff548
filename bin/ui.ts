import { servePage } from "../orchestrator/page/server.ts";
import { start } from "./start.ts";

start(servePage);
