import { perform } from "../kit/perform.ts";
import { serve } from "../kit/serve.ts";
import { dialect } from "./dialect.ts";
import { PgDriver } from "./driver.ts";

const driver = new PgDriver();
serve({
  name: "postgres",
  capabilities: [
    "transactional-ddl",
    "create",
    "query",
    "schemas",
    "databases",
    "inspect",
    "dump",
    "erase",
    "code",
    "lint",
  ],
  dialect,
  perform: (job, programs, task) => perform(job, { driver, dialect, programs }, task),
  makeLinter: async (values) => (await import("./lint/linter.ts")).makeLinter(values),
  close: () => driver.close(),
});
