import { defineConfig } from "vitest/config";

/** Slow by nature: they kill processes, wait out real deadlines, or start a browser or further servers. */
const SLOW = "test/**/*.slow.test.ts";

export default defineConfig(({ mode }) => ({
  test: {
    include: [mode === "slow" ? SLOW : "test/**/*.test.ts"],
    exclude: mode === "test" ? [SLOW] : [],
    globalSetup: "test/support/global-setup.ts",
    // Tests wait on events. These limits only end one that hangs.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 3,
    expect: { poll: { timeout: 60_000, interval: 20 } },
  },
}));
