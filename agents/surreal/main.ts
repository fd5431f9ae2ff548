import { createRequire } from "node:module";
import { serveIfInstalled } from "../kit/optional-driver.ts";
import { perform } from "../kit/perform.ts";
import { dialect } from "./dialect.ts";
import { SurrealDriver } from "./driver.ts";

serveIfInstalled(["surrealdb", "@surrealdb/node"], async () => {
  // Only the hosts load it.
  createRequire(import.meta.url).resolve("surrealdb");
  const driver = new SurrealDriver();
  return {
    name: "surreal",
    capabilities: ["transactional-ddl", "create", "query"],
    dialect,
    perform: (job, programs, task) => perform(job, { driver, dialect, programs }, task),
    close: () => driver.close(),
  };
});
