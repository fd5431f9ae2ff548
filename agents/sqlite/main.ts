import { dialect } from "./dialect.ts";
import { WorkerPool } from "./worker-pool.ts";

// The first worker starts while the protocol is still loading.
const pool = new WorkerPool();
void import("../kit/serve.ts").then(({ serve }) =>
  serve({
    name: "sqlite",
    capabilities: [
      "transactional-ddl",
      "create",
      "query",
      "files",
      "backup",
      "inspect",
      "dump",
      "erase",
      "code",
      "lint",
    ],
    dialect,
    perform: (job, programs, task) => pool.perform(job, programs, task),
    makeLinter: async (values) => (await import("./lint/linter.ts")).makeLinter(values),
    close: async () => {},
  }),
);
