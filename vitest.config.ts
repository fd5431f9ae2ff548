import { defineConfig } from "vitest/config";

export default defineConfig(({ mode }) => ({
  test: {
    include: ["test/**/*.test.ts"],
    exclude: mode === "all" ? [] : ["test/slow/**"],
    globalSetup: "test/support/global-setup.ts",
    // Tests wait on events. These limits only end one that hangs.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 3,
    expect: { poll: { timeout: 60_000, interval: 20 } },
  },
}));
