import { Option } from "commander";

export function repeatable(flags: string, description: string): Option {
  return new Option(flags, description).argParser((value: string, earlier: string[] = []) => [...earlier, value]);
}

function grouped(heading: string, options: readonly Option[]): readonly Option[] {
  return options.map((option) => option.helpGroup(heading));
}

export const FILE_FLAGS = grouped("Project:", [
  new Option("-c, --config <file>", "the config file (default: flotilla.toml)"),
  new Option("--dir <folder>", "the migrations folder (default: migrations)"),
  new Option("--layout <tool>", "whose folder it is (default: detected)"),
]);

export const TARGET_FLAGS = grouped("Targets:", [
  repeatable("-d, --database <url>", "a database URL; repeatable"),
  repeatable("--glob <pattern>", "SQLite files; repeatable"),
  repeatable("--targets <file>", "a list in CSV, TSV or JSON, or one URL a line; - for stdin; repeatable"),
  repeatable("--only <pattern>", "only targets with such a name; repeatable"),
  repeatable("--except <pattern>", "not targets with such a name; repeatable"),
  repeatable("--label <key=value>", "only targets with this label; repeatable"),
  new Option("--shard <i/n>", "only one of n parts of the fleet, by a stable hash of names"),
  new Option("--table <name>", "the history table (default: flotilla_history)"),
  new Option("--concurrency <n>", "targets at once (default: 16)"),
  new Option("--per-server <n>", "targets at once on one server (default: 8)"),
  new Option("--timeout <duration>", "the time for one target, such as 30s (default: none)"),
  new Option("--lock-wait <duration>", "the wait for a target that another runner holds (default: 60s)"),
]);

export const ROLLOUT_FLAGS = grouped("Rollout:", [
  new Option("--waves <list>", "cumulative sizes or labels (default: 1,100%)"),
  new Option("--max-failures <n|n%>", "failed targets to put up with (default: 0)"),
  new Option("--bake <duration>", "the wait after each wave"),
  new Option("--confirm", "ask before each further wave"),
  new Option("--backup <folder>", "copy each SQLite target before it changes"),
  new Option("--lock-timeout <duration>", "a statement's wait for a lock (default: 2s)"),
  new Option("--retries <n>", "retries after a lock timeout or a lost connection (default: 5)"),
]);

export const TOLERANCE_FLAGS = grouped("Overrides, each reported as a warning:", [
  new Option("--ignore-order", "let a migration run after a later one"),
  new Option("--ignore-checksum", "pass over applied migrations that were edited"),
  new Option("--ignore-missing", "pass over applied migrations that have no file"),
]);

export const LOG_FLAG = new Option("--log-level <level>", "write JSON logs to stderr")
  .choices(["silent", "warn", "info", "debug"])
  .env("FLOTILLA_LOG_LEVEL");

export const OUTPUT_FLAGS = grouped("Output:", [
  new Option("--json", "print one JSON document"),
  new Option("--events", "stream events as NDJSON, with the report last"),
  new Option("-v, --verbose", "list every target and every cause"),
  LOG_FLAG,
]);

export const REPORT_FLAG = new Option("--report <file.html>", "also write the result as a page");
export const YES_FLAG = new Option("-y, --yes", "do not ask");
export const SCRATCH_FLAG = new Option("--scratch <url>", "a server to make a throwaway database on (default: SQLite)");
