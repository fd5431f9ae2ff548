import type { MigrationContext } from "../../protocol/code.ts";
import type { ModuleLoader } from "./code.ts";
import type { Dialect } from "./dialect.ts";
import type { Task } from "./driver.ts";
import type { HistoryWriter } from "./history-writer.ts";

/** What the scripts of one command share, on one locked target. */
export interface RunContext {
  readonly writer: HistoryWriter;
  readonly task: Task;
  readonly dialect: Dialect;
  readonly modules: ModuleLoader;
  readonly target: MigrationContext["target"];
}
