import { defineConfig } from "vitest/config";
import { BaseSequencer } from "vitest/node";

/** Slow by nature: they kill processes, wait out real deadlines, or start a browser or further servers. */
const SLOW = "test/**/*.slow.test.ts";
/** SQLite reads SQLITE_USE_URI once in a process, and this file sets it. */
const ISOLATED = "test/agents/sqlite/other-files.test.ts";

/** What depends most on the server's version: its catalogues, its locks and its logins. */
const OF_POSTGRES = [
  "test/agents/pg/{connecting,enclosure,guard,inspect,outside,scratch,transactions}.test.ts",
  "test/orchestrator/schema/catalogue.test.ts",
];
const OF_MYSQL = ["test/agents/mysql/{agent,containment}.test.ts"];

const globalSetup = "test/support/global-setup.ts";

const project = (name, options) => ({
  test: {
    name,
    // Tests wait on events. These limits only end one that hangs.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 60_000, interval: 20 } },
    // Files share a worker's modules, which take longer to load than most files to run.
    isolate: false,
    ...options,
  },
});

/** Tests to repeat on another version, if FLOTILLA_TEST_<ENGINE>_<VERSION> names the folder of its programs. */
function onVersion(engine, version, include) {
  const variable = `FLOTILLA_TEST_${engine.toUpperCase()}`;
  const folder = process.env[`${variable}_${version}`];
  return folder ? [project(`${engine}-${version}`, { include, globalSetup, env: { [variable]: folder } })] : [];
}

/** The real deadlines take minutes and no processor, so they pass while the other tests run. */
class DeadlinesFirst extends BaseSequencer {
  override async sort(files) {
    const rank = ({ moduleId }) => (moduleId.endsWith("/deadlines.slow.test.ts") ? 0 : 1);
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig({
  test: {
    globalSetup,
    maxWorkers: 4,
    sequence: { sequencer: DeadlinesFirst },
    projects: [
      project("quick", { include: ["test/**/*.test.ts"], exclude: [SLOW, ISOLATED] }),
      project("quick-isolated", { include: [ISOLATED], isolate: true }),
      project("slow", { include: [SLOW], isolate: true, maxConcurrency: 12 }),
      ...onVersion("postgres", 13, OF_POSTGRES),
      ...onVersion("postgres", 18, OF_POSTGRES),
      ...onVersion("mysql", 8, OF_MYSQL),
    ],
  },
});
