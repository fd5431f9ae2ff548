import { dialect } from "./dialect.ts";
import { WorkerPool } from "./worker-pool.ts";

export async function main(): Promise<void> {
  const pool = new WorkerPool();
  const { serve } = await import("../kit/serve.ts");
  serve({
    name: "sqlite",
    capabilities: ["transactional-ddl", "create", "query", "backup"],
    dialect,
    perform: (job, programs, task) => pool.perform(job, programs, task),
    close: async () => {},
  });
}
