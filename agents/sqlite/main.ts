import { dialect } from "./dialect.ts";
import { WorkerPool } from "./workers/pool.ts";

// The driver reads this once, when it loads. Only a URI can open a file without making others beside it.
process.env.SQLITE_USE_URI = "1";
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
      "preview-erase",
      "code",
      "lint",
    ],
    dialect,
    perform: (job, programs, task) => pool.perform(job, programs, task),
    makeLinter: async (values) => (await import("./lint/linter.ts")).makeLinter(values),
    close: async () => {},
  }),
);
