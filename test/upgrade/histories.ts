import { cpSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { createConnection } from "mysql2/promise";
import { expect, onTestFinished, test } from "vitest";
import { postgres, sqlite, uniqueName } from "../support/engines.ts";
import { needsMariadb, startMariadb } from "../support/mariadb-server.mjs";
import { project, ROOT } from "../support/project.ts";

export const HERE = join(ROOT, "test/upgrade");
export const RELEASES = readdirSync(HERE).filter((name) => /^\d/.test(name));

/** Each gives a function that makes a target from a dump. */
const KINDS = {
  sqlite: async (dir) => async (name, dump) => {
    const db = await sqlite.database(dir, { name });
    await db.query(dump);
    return db;
  },
  postgres: async (dir) => async (name, dump) => {
    const db = await postgres.database(dir, { name: uniqueName(name) });
    await db.query(`${dump}; SELECT 1`);
    return db;
  },
  async tenants(dir) {
    const db = await postgres.database(dir);
    return async (name, dump) => {
      await db.query(dump || `CREATE SCHEMA ${name}`);
      return { url: `${db.url}?schema=${name}`, column: (sql) => db.column(`SET search_path = ${name}; ${sql}`) };
    };
  },
  async mysql() {
    const server = await startMariadb();
    const client = await createConnection({ uri: server.url, multipleStatements: true, rowsAsArray: true });
    onTestFinished(() => client.end().then(() => server.remove()));
    return async (name, dump) => {
      await client.query(`CREATE DATABASE ${name}; USE ${name}; ${dump}`);
      const column = async (sql) => (await client.query(`USE ${name}; ${sql}`))[0][1].map(([value]) => value);
      return { url: `${server.url}/${name}`, column };
    };
  },
};

/** The status, version and history of each target that was recorded. */
export const RECORDED = {
  applied: "current 004: 001 applied, 002 applied, 003 applied, 004 applied, 900 applied",
  skipped: "current 004: 001 applied, 002 applied, 003 skipped, 004 applied, 900 applied",
  baseline: "pending 001: 001 baseline",
  adopted: "pending 002: 001 adopted, 002 adopted",
  reverted: "pending 001: 001 adopted, dbmate reverted, 002 reverted",
  retired: "current 004: 001 applied, 002 applied, 003 applied, 004 applied, 800 retired, 900 applied",
  partial_up: "pending 002: 001 applied, 002 applied, 003 partial",
  partial_down: "blocked 003: 001 applied, 002 applied, 003 partial",
  partial_seed: "current 004: 001 applied, 002 applied, 003 applied, 004 applied, 900 applied",
  running: "blocked 003: 001 applied, 002 applied, 003 applied, 004 running",
  squashed: "current 004: 002 squashed, 003 applied, 004 applied, 900 applied",
};

export function oldProject(release) {
  const dir = project();
  cpSync(join(HERE, "project"), dir.dir, { recursive: true });
  cpSync(join(HERE, release, "checkpoints"), dir.path("migrations/checkpoints"), { recursive: true });
  return dir;
}

const byName = ({ targets }, pick) => Object.fromEntries(targets.map((target) => [target.name, pick(target)]));

/** Declares a test for each kind of target. */
export function testHistories(release, kinds) {
  test.for(kinds)(`every history of ${release} on %s is read whole, and carries on`, async (kind, context) => {
    if (kind === "mysql") needsMariadb(context);
    const dir = oldProject(release);
    const restore = await KINDS[kind](dir);
    const dumps = readFileSync(join(HERE, release, `${kind}.sql`), "utf8").split(/^-- target: /m);
    const fleet = {};
    for (const [, name, dump] of dumps.slice(1).map((text) => /^(\w+)\n(.*)/s.exec(text)))
      fleet[name] = await restore(name, dump);
    const old = Object.keys(fleet);
    // MySQL has no checkpoints.
    expect(old).toEqual(Object.keys(RECORDED).filter((name) => kind !== "mysql" || name !== "squashed"));
    fleet.fresh = await restore("fresh", "");
    const listed = Object.entries(fleet).map(([name, { url }]) => `[[targets]]\nname = "${name}"\nurl = "${url}"\n`);
    dir.write({ "flotilla.toml": listed.join("") });
    const flotilla = async (words, exitCode = 0) => {
      const report = await dir.json(words.split(" "));
      expect(report.exitCode, `${words}: ${report.stderr}`).toBe(exitCode);
      return report;
    };
    const marks = async (name) => (await fleet[name].column("SELECT name FROM names")).sort();

    const [review, history] = await Promise.all([flotilla("review", 1), flotilla("history", 1)]);
    const standings = byName(review, ({ status, version }) => `${status} ${version}`);
    const entries = byName(history, (target) => target.history.map(({ id, state }) => `${id} ${state}`).join(", "));
    for (const name of old) expect(`${standings[name]}: ${entries[name]}`, name).toBe(RECORDED[name]);
    expect(history.target.history[0]).toMatchObject({ name: "marks", appliedBy: "deploy@build" });

    await Promise.all([
      flotilla("resolve 004 --as undone --only running"),
      flotilla("revert --to 002 --yes --only partial_down"),
    ]);
    const applied = byName(await flotilla("apply"), (target) => target.applied.join(" "));
    expect(applied).toMatchObject({
      applied: "",
      skipped: "",
      retired: "",
      baseline: "002 003 004 900",
      reverted: "002 003 004 900",
      adopted: "003 004 900",
      partial_up: "003 004 900",
      partial_down: "003 004 900",
      running: "004 900",
      fresh: kind === "mysql" ? "001 002 003 004 900" : "002 003 004 900",
    });
    // The marks' primary key would have refused any statement that ran twice.
    await flotilla("seed");
    for (const name of Object.keys(fleet)) {
      const steps = name === "skipped" ? [] : ["first", "second"];
      expect(await marks(name), name).toEqual(["filled", ...steps, "seed 1", "seed 2", "seeded"]);
      expect(await fleet[name].column("SELECT body FROM notes"), name).toEqual(["é; none"]);
    }

    const fromCheckpoint = kind === "mysql" ? "" : " --except squashed --except fresh";
    const reverted = await flotilla(`revert --to 001 --yes${fromCheckpoint}`);
    for (const target of reverted.targets) expect(target.reverted, target.name).toEqual(["004", "003", "002"]);
    const adopted = await flotilla("adopt --only adopted --only reverted");
    for (const target of adopted.targets) expect(target).toMatchObject({ version: "001", status: "pending" });
  });
}
