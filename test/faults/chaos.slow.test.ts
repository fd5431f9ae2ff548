import { execa } from "execa";
import { expect, test } from "vitest";
import { ROOT } from "../support/project.ts";

test("a short run of random kills loses nothing and doubles nothing", async () => {
  const { stdout } = await execa(process.execPath, ["test/faults/chaos.mjs", "12", "1"], { cwd: ROOT });
  expect(stdout).toMatch(/^seed 1: 12 kills .*, 0 lost, 0 doubled$/);
});
