import { createRequire } from "node:module";
import { serveIfInstalled } from "../kit/optional-driver.ts";
import { perform } from "../kit/perform.ts";
import { precheck } from "./boundary.ts";
import { dialect } from "./dialect.ts";
import { SurrealDriver } from "./driver.ts";

serveIfInstalled(["surrealdb", "@surrealdb/node"], async () => {
  // Only the hosts load it.
  createRequire(import.meta.url).resolve("surrealdb");
  const driver = new SurrealDriver();
  return {
    name: "surreal",
    capabilities: ["transactional-ddl", "create", "query", "precheck"],
    dialect,
    perform: async (job, programs, task) =>
      job.type === "Precheck"
        ? { refused: precheck(job, programs) }
        : perform(job, { driver, dialect, programs }, task),
    close: () => driver.close(),
  };
});
