import { defineConfig } from "vitest/config";

/** Slow by nature: they kill and stall processes, or start a browser or further servers. `.ci/run` runs them too. */
const EXTENDED = [
  "test/{conformance,faults,upgrade,waits}/*.test.ts",
  "test/{mixed-fleet,page}.test.ts",
  "test/surreal/store.test.ts",
];
/** They wait out real deadlines, or go through whole catalogues. */
const SLOW = ["test/slow/*.test.ts"];

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === "extended" ? EXTENDED : ["test/**/*.test.ts"],
    exclude: mode === "test" ? [...EXTENDED, ...SLOW] : [],
    globalSetup: "test/support/global-setup.ts",
    // Tests wait on events. These limits only end one that hangs.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 3,
    expect: { poll: { timeout: 60_000, interval: 20 } },
  },
}));
