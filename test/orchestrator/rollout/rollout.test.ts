import { readdirSync, writeFileSync } from "node:fs";
import Database from "better-sqlite3";
import { describe, expect, test } from "vitest";
import { schedule } from "../../../orchestrator/rollout/schedule.ts";
import { dealWaves } from "../../../orchestrator/rollout/waves.ts";
import { onPostgres, postgres, sqlite, uniqueName } from "../../support/engines.ts";
import { project } from "../../support/project.ts";

const FIRST = "CREATE TABLE users (email text); INSERT INTO users VALUES ('a');";
const UNIQUE = "CREATE UNIQUE INDEX one_email ON users (email);";
const statuses = ({ targets }) => targets.map(({ status }) => status).join(" ");

/** SQLite tenants t0, t1, ... that have had the first migration, with the second pending. */
async function tenants(size, rollout = "") {
  const dir = project({ "flotilla.toml": '[[targets]]\nglob = "tenants/*.db"', "migrations/1_users.sql": FIRST });
  const dbs = [];
  while (dbs.length < size) dbs.push(await sqlite.database(dir, { name: `t${dbs.length}` }));
  await dir.run(["apply"]);
  dir.write({
    "flotilla.toml": `[[targets]]\nglob = "tenants/*.db"\n[rollout]\n${rollout}`,
    "migrations/2_unique.sql": UNIQUE,
  });
  return {
    dir,
    dbs,
    spoil: (...which) => Promise.all(which.map((at) => dbs[at].query("INSERT INTO users VALUES ('a')"))),
  };
}

describe("waves", () => {
  const deal = (labelsByName, waves) =>
    dealWaves(
      Object.entries(labelsByName).map(([name, labels]) => ({ target: { name, labels } })),
      waves,
    ).map((wave) => wave.map(({ target }) => target.name).join(""));

  test("are cumulative, by order label and then name, and whoever is left comes last", () => {
    const fleet = { e: {}, d: { order: "10" }, c: { order: "9" }, b: { tier: "x" }, a: {}, f: { order: "z" } };
    expect(deal(fleet, [{ count: 1 }, { percent: 50 }])).toEqual(["c", "df", "abe"]);
    expect(deal(fleet, [{ label: "tier", value: "x" }, { count: 1 }, { percent: 20 }, { percent: 100 }])).toEqual([
      "b",
      "c",
      "dfae",
    ]);
  });

  test("stay closed until some target has reached the goal, whatever the budget", async () => {
    const { dir, spoil } = await tenants(3);
    await spoil(0);
    const report = await dir.json(["apply", "--max-failures", "100%"]);
    expect(report).toMatchObject({ exitCode: 1, halted: { reason: "gate" } });
    expect(statuses(report)).toBe("failed skipped skipped");
    expect(await dir.json(["apply", "--waves", "tier=canary"])).toMatchObject({ exitCode: 2 });
    expect(await dir.json(["apply", "--confirm"])).toMatchObject({ exitCode: 2 });
  });
});

describe("the scheduler", () => {
  test("keeps both caps, and slow servers do not take a fast one's slots", async () => {
    const items = ["slow", "slower", "fast"].flatMap((server) => Array(20).fill(server));
    const running = { slow: 0, slower: 0, fast: 0 };
    let fastLeft = 20;
    let release;
    const fastDone = new Promise((resolve) => {
      release = resolve;
    });
    await schedule(
      items,
      { concurrency: 6, perServer: 3 },
      {
        serverOf: (server) => server,
        async work(server) {
          expect(++running[server]).toBeLessThanOrEqual(3);
          expect(running.slow + running.slower + running.fast).toBeLessThanOrEqual(6);
          await (server === "fast" ? new Promise(setImmediate) : fastDone);
          running[server] -= 1;
          if (server === "fast" && --fastLeft === 0) release();
        },
      },
    );
    expect(fastLeft).toBe(0);
  });
});

describe("the failure budget", () => {
  test("counts blocked and missing targets before any change, and the output says how to go on", async () => {
    const { dir, dbs } = await tenants(4);
    await dbs[3].query("DROP TABLE flotilla_history");
    const { stdout, exitCode } = await dir.run(["apply"]);
    expect(exitCode).toBe(1);
    expect(stdout).toContain("flotilla apply --max-failures 1");
    expect(await dbs[0].history()).toEqual(["1"]);
    expect(statuses(await dir.json(["apply", "--max-failures", "25%"]))).toBe("applied applied applied blocked");
  });

  test("lets no new target start once it is spent", async () => {
    const { dir, spoil } = await tenants(6, "concurrency = 1\nmax_failures = 1");
    await spoil(1, 3);
    const report = await dir.json(["apply"]);
    expect(statuses(report)).toBe("applied failed applied failed skipped skipped");
    expect(report.halted.reason).toBe("budget");
  });
});

describe("a gate", () => {
  test("that is a SQL check halts the rollout, and holds on a rerun until it is true", async () => {
    const { dir, dbs } = await tenants(3, `check = "SELECT count(*) > 0 FROM users"`);
    await dbs[0].query("DELETE FROM users");
    expect(await dir.json(["apply"])).toMatchObject({
      exitCode: 1,
      summary: { applied: 1, skipped: 2 },
      halted: { reason: "gate", targets: ["tenants/t0"] },
    });
    expect(await dir.json(["apply"])).toMatchObject({ exitCode: 1, summary: { current: 1, skipped: 2 } });
    await dbs[0].query("INSERT INTO users VALUES ('b')");
    expect(await dir.json(["apply"])).toMatchObject({ exitCode: 0, summary: { current: 1, applied: 2 } });
  });

  test("that is a SQL check cannot write", async () => {
    const { dir, dbs } = await tenants(2, `check = "DELETE FROM users RETURNING 1"`);
    expect(await dir.json(["apply"])).toMatchObject({ exitCode: 1, halted: { reason: "gate" } });
    expect(await dbs[0].column("SELECT email FROM users")).toEqual(["a"]);
  });

  test("that is a command gets the wave's names, and its last words are shown", async () => {
    const { dir } = await tenants(
      4,
      `waves = [1, 3]\ncheck_command = 'cat > "wave$FLOTILLA_WAVE"; echo error rate is up; test \${FLOTILLA_WAVE} = 1'`,
    );
    const report = await dir.json(["apply"]);
    expect(statuses(report)).toBe("applied applied applied skipped");
    expect(report.halted.message).toContain("error rate is up");
    expect(dir.read("wave2")).toBe("tenants/t1\ntenants/t2\n");
  });

  test("that is a bake time counts from the wave's last change, also on a rerun", async () => {
    const { dir, dbs } = await tenants(2, 'bake = "1h"');
    for (const status of ["applied", "current"]) {
      const { child, events, done } = dir.watch(["apply"]);
      await expect.poll(() => events.some(({ type }) => type === "gate")).toBe(true);
      child.kill("SIGINT");
      expect(await done).toMatchObject({ exitCode: 130, targets: [{ status }, { status: "skipped" }] });
    }
    await dbs[0].query("UPDATE flotilla_history SET applied_at = '2020-01-01T00:00:00.000Z'");
    expect(await dir.json(["apply"])).toMatchObject({ exitCode: 0, summary: { applied: 1 } });
  });
});

describe("backups", () => {
  test("copy each target with pending work, WAL included, into a new folder for each run", async () => {
    const { dir, dbs } = await tenants(2);
    await dir.run(["apply", "--only", "tenants/t1"]);
    const live = new Database(dbs[0].path);
    live.exec("PRAGMA journal_mode = WAL; INSERT INTO users VALUES ('only in the WAL')");
    const { target, targets, backupDirectory } = await dir.json(["apply", "--backup", "saved"]);
    live.close();
    expect(targets[1].backup).toBeUndefined();
    expect(readdirSync(backupDirectory)).toEqual(["tenants__t0.db"]);
    const copy = new Database(target.backup);
    expect(copy.prepare("SELECT email FROM users UNION ALL SELECT id FROM flotilla_history").pluck().all()).toEqual([
      "a",
      "only in the WAL",
      "1",
    ]);
    copy.close();

    dir.write({ "migrations/3_more.sql": "DELETE FROM users", "in-the-way": "" });
    expect((await dir.json(["apply", "--backup", "in-the-way"])).target).toMatchObject({
      status: "failed",
      version: "2",
      error: { code: "backup_failed" },
    });
    await dir.run(["apply", "--backup", "saved"]);
    expect(readdirSync(dir.path("saved"))).toHaveLength(2);
  });

  test("by before_command get the target in variables, and a failure leaves it untouched", async () => {
    const [good, bad] = [await postgres.database(), await postgres.database()];
    const targets = `[[targets]]\nname = "a $(touch pwned)"\nurl = "${good.url}"\n[[targets]]\nname = "b"\nurl = "${bad.url}"\n`;
    const dir = project({ "flotilla.toml": targets, "migrations/1_users.sql": FIRST });
    expect(await dir.json(["apply", "--backup", "saved"])).toMatchObject({
      exitCode: 2,
      error: { hint: expect.stringContaining("before_command") },
    });

    const command = `echo "$FLOTILLA_TARGET_NAME $FLOTILLA_TARGET_URL $PGPASSWORD" | tee -a seen; test "$FLOTILLA_TARGET_NAME" != b`;
    dir.write({ "flotilla.toml": `${targets}[rollout]\nbefore_command = '${command}'` });
    const report = await dir.json(["apply"]);
    expect(statuses(report)).toBe("applied failed");
    expect(JSON.stringify(report)).not.toContain("test-password");
    expect(dir.read("seen").split("\n")[0]).toBe(
      `a $(touch pwned) ${good.url.replace(":test-password", "")} test-password`,
    );
    expect(await bad.tables()).toEqual([]);
  });
});

test("each run that writes leaves a log, and old logs are pruned", async () => {
  const { dir } = await tenants(2, "keep_runs = 1");
  const { runId } = await dir.json(["apply"]);
  await dir.run(["apply", "--dry-run"]);
  expect(readdirSync(dir.path(".flotilla/runs")).filter((name) => name.endsWith(".ndjson"))).toEqual([
    `${runId}.ndjson`,
  ]);
  const events = dir
    .read(`.flotilla/runs/${runId}.ndjson`)
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(events[0]).toMatchObject({ type: "run_started", format: 1, command: "apply" });
  expect(events.filter(({ type }) => type === "target_finished")).toHaveLength(2);
  expect(events.at(-1)).toMatchObject({ type: "run_finished", ok: true });

  dir.remove(".flotilla");
  dir.write({ ".flotilla": "a file is in the way" });
  expect(await dir.json(["apply"])).toMatchObject({ exitCode: 0, warnings: [expect.stringContaining("run log")] });
});

// FLEET_SIZE=1000 tells the same story at full size.
test("rehearsal names the tenants with bad data, the budget halts the run, and a rerun finishes it", async () => {
  const size = Number(process.env.FLEET_SIZE ?? 60);
  const names = Array.from({ length: size }, (_, index) => `t${String(index).padStart(4, "0")}`);
  const [db, role] = [await postgres.database(), uniqueName()];
  await onPostgres(
    db.url,
    `CREATE ROLE ${role} LOGIN PASSWORD 'tenant-pw' CONNECTION LIMIT 10; ${names.map((name) => `CREATE SCHEMA ${name} AUTHORIZATION ${role};`).join("")}`,
  );
  const url = db.url.replace(/\/\/.*@/, `//${role}:tenant-pw@`);
  const dir = project({
    "flotilla.toml": `[[targets]]\nglob = "tenants/*.db"\n[[targets]]\nurl = "${url}"\nschemas = "t*"\n[rollout]\nwaves = [1, "10%", "100%"]`,
    "migrations/1_users.sql": FIRST,
  });
  const file = await sqlite.database(dir, { name: names[40] });
  for (const name of names) writeFileSync(dir.path("tenants", `${name}.db`), "");
  const first = dir.watch(["apply"]);
  expect(await first.done).toMatchObject({ exitCode: 0, summary: { applied: 2 * size } });
  expect(first.events.filter(({ type }) => type === "wave_started").map(({ targets }) => targets)).toEqual([
    1,
    size / 5 - 1,
    1.8 * size,
  ]);
  expect(first.events.filter(({ type }) => type === "retrying")).toEqual([]);

  const everywhere = (sql) =>
    Promise.all([file.query(sql), ...[5, 50].map((at) => db.query(`SET search_path = ${names[at]}; ${sql}`))]);
  await everywhere("INSERT INTO users VALUES ('a')");
  dir.write({ "migrations/2_unique.sql": UNIQUE });
  const rehearsal = await dir.json(["apply", "--rehearse"]);
  expect(
    rehearsal.targets
      .filter(({ status }) => status === "failed")
      .map(({ name }) => name)
      .sort(),
  ).toEqual(["t0005", "t0050", "tenants/t0040"]);
  expect(rehearsal.targets.every(({ version, durationMs }) => version === "1" && durationMs >= 0)).toBe(true);

  const halted = await dir.json(["apply"]);
  expect(halted).toMatchObject({ exitCode: 1, halted: { reason: "budget" } });
  expect(halted.summary.skipped).toBeGreaterThanOrEqual(1.8 * size);
  const overview = (await dir.run(["review"])).stdout.split("\n");
  expect(overview.length).toBeLessThan(24);

  await everywhere("DELETE FROM users");
  expect(await dir.json(["apply"])).toMatchObject({
    exitCode: 0,
    summary: { applied: 2 * size - halted.summary.applied },
  });
}, 600_000);
