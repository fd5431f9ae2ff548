import { perform } from "../kit/perform.ts";
import { serve } from "../kit/serve.ts";
import { addressOf, serverOf } from "./connection/address.ts";
import { throughQueue } from "./connection/refusals.ts";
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
    "preview-erase",
    "code",
    "lint",
  ],
  dialect,
  async perform(job, programs, task) {
    const attempt = (): ReturnType<typeof perform> => perform(job, { driver, dialect, programs }, task);
    if (job.type !== "Apply") return attempt();
    // An Apply is safe to repeat: if any of it was committed, its digest no longer fits.
    return throughQueue(serverOf(addressOf(job.target.url, job.settings)), task, attempt);
  },
  makeLinter: async (values) => (await import("./lint/linter.ts")).makeLinter(values),
  close: () => driver.close(),
});
