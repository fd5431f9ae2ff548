import { once } from "node:events";
import { cpSync, readdirSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { ENTRY_STATES } from "../../protocol/states.ts";
import { sqlite } from "../support/engines.ts";
import { HERE, oldProject, RECORDED, RELEASES, testHistories } from "./histories.ts";

test("a target was recorded in every state", () => {
  for (const state of ENTRY_STATES) expect(Object.values(RECORDED).join()).toMatch(new RegExp(`\\d ${state}`));
});

describe.each(RELEASES)("after release %s", (release) => {
  testHistories(release, ["sqlite", "postgres"]);

  test("the page shows the old runs, each with its targets and their trouble", async () => {
    const dir = oldProject(release);
    const runs = dir.path(".flotilla/runs");
    cpSync(join(HERE, release, "runs"), runs, { recursive: true });
    // Another host's log counts as live while it is fresh.
    for (const name of readdirSync(runs)) utimesSync(join(runs, name), 1, 1);
    const child = dir.run(["ui", "-d", (await sqlite.database(dir)).url]);
    const url = new URL(String((await once(child.stdout, "data"))[0]).trim());
    const view = async (more = "") => (await fetch(`${url.origin}/view${url.search}${more}`)).json();

    const listed = (await view()).runs;
    expect(listed).toHaveLength(readdirSync(runs).length);
    expect(listed[0]).toMatchObject({ command: "apply", state: "cut off", user: "deploy@build" });
    expect(new Set(listed.map(({ command }) => command))).toEqual(
      new Set(["apply", "seed", "baseline", "adopt", "revert", "resolve"]),
    );
    const views = await Promise.all(listed.map(({ id }) => view(`&run=${id}`)));
    for (const { versions } of views) expect(versions.flatMap(({ targets }) => targets)).toHaveLength(1);
    const troubles = views.flatMap((each) => each.troubles);
    expect(troubles.flatMap(({ names }) => names)).toEqual(["partial_seed", "partial_down", "partial_up"]);
    expect(troubles.at(-1).lines[0]).toContain("migrations/003_steps.sql:5");
  });
});
