import { serveIfInstalled } from "../kit/optional-driver.ts";

serveIfInstalled(["mysql2"], async () => (await import("./agent.ts")).agent);
