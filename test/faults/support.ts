import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect } from "vitest";

export const fixture = (name) => fileURLToPath(new URL(`agents/${name}.mjs`, import.meta.url));
export const WITH_FUNCTIONS = { "flotilla.toml": `[sqlite]\nsetup = ${JSON.stringify(fixture("functions"))}` };

/** Migrations 1, 2, ..., each of which leaves a row every time that it runs, and then runs its given SQL. */
export function migrations(...bodies) {
  const create = "CREATE TABLE IF NOT EXISTS effects (id text);\n";
  return Object.fromEntries(
    bodies.map((body, index) => [
      `migrations/${index + 1}_step.sql`,
      `${index === 0 ? create : ""}INSERT INTO effects VALUES ('${index + 1}');\n${body}`,
    ]),
  );
}

/** The history holds exactly these migrations, and each has had its effect once. */
export async function expectOnce(db, ids) {
  expect(await db.history()).toEqual(ids);
  expect(await db.column("SELECT id FROM effects ORDER BY id")).toEqual(ids);
}

export async function fleet(dir, engine, names) {
  const databases = [];
  for (const name of names) databases.push(await engine.database(dir, { name }));
  return databases;
}

export const byName = ({ targets }) => Object.fromEntries(targets.map((target) => [target.name, target]));
export const restarts = (events) => events.filter(({ type }) => type === "agent_restarted");
export const untilFile = (dir, name) => expect.poll(() => existsSync(dir.path(name))).toBe(true);

/** A zombie has ended, though an init that does not reap leaves it listed. */
export function isRunning(pid) {
  const rows = execFileSync("ps", ["-A", "-o", "pid=,stat="], { encoding: "utf8" });
  return new RegExp(`^\\s*${pid}\\s+[^Z\\s]`, "m").test(rows);
}

export const sleepers = (db) =>
  db.column("SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'");
