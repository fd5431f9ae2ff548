import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { onPostgres } from "../../support/engines.ts";
import { startPostgres } from "../../support/postgres-server.mjs";
import { project } from "../../support/project.ts";

/** The folder with PostgreSQL 18's `initdb` and `postgres`. */
const installed = process.env.FLOTILLA_TEST_POSTGRES_18 ?? "/usr/lib/postgresql/18/bin";
const available = existsSync(join(installed, "initdb"));
let server: Awaited<ReturnType<typeof startPostgres>>;

beforeAll(async () => {
  if (!available) return;
  expect(execFileSync(join(installed, "postgres"), ["--version"], { encoding: "utf8" })).toMatch(/\) 18/);
  server = await startPostgres({ installed, settings: { fsync: "off" } });
});
afterAll(() => server?.remove());

const OBJECTS = `
  CREATE TABLE rooms (id int4range, during daterange CONSTRAINT has_span NOT NULL, old text NOT NULL, note text,
    twice int GENERATED ALWAYS AS (lower(id) * 2) VIRTUAL, PRIMARY KEY (id, during WITHOUT OVERLAPS));
  ALTER TABLE rooms RENAME old TO name;
  INSERT INTO rooms VALUES ('[1,2)', '[2001-01-01,)', 'a', NULL);
  ALTER TABLE rooms ADD CONSTRAINT noted NOT NULL note NOT VALID;
  CREATE TABLE stays (room int4range, during daterange, n int CONSTRAINT own NOT NULL NO INHERIT,
    CONSTRAINT positive CHECK (n > 0) NOT ENFORCED, UNIQUE (room, during WITHOUT OVERLAPS),
    CONSTRAINT in_room FOREIGN KEY (room, PERIOD during) REFERENCES rooms (id, PERIOD during));
  CREATE TABLE events (id serial, day date CONSTRAINT dated NOT NULL, what text) PARTITION BY RANGE (day);
  CREATE TABLE others PARTITION OF events (CONSTRAINT told NOT NULL what) DEFAULT;
  CREATE TABLE base (a int NOT NULL); CREATE TABLE heir (a int CONSTRAINT again NOT NULL) INHERITS (base);`;
const CONSTRAINTS = `SELECT conrelid::regclass::text, conname, pg_get_constraintdef(oid), conislocal, coninhcount, convalidated
  FROM pg_constraint WHERE connamespace = 'public'::regnamespace AND conname !~ '^flotilla' ORDER BY 1, 2`;

test.skipIf(!available)(
  "named NOT NULL constraints and temporal keys survive a checkpoint, and drift sees them",
  async () => {
    const dir = project({ "migrations/1_a.sql": OBJECTS, "flotilla.toml": `scratch = "${server.url}"` });
    const [files, squashed] = [`${server.url}/files`, `${server.url}/squashed`];
    for (const args of [
      ["apply", "--create", "-d", files],
      ["squash", "--through", "1"],
      ["apply", "--create", "-d", squashed],
      ["drift", "-d", files, "-d", squashed],
    ]) {
      const { exitCode, stdout, stderr } = await dir.run(args);
      expect(exitCode, stdout + stderr).toBe(0);
    }
    expect(await onPostgres(squashed, "SELECT state FROM flotilla_history")).toEqual([["squashed"]]);
    for (const query of [CONSTRAINTS, "SELECT r::text FROM rooms r"])
      expect(await onPostgres(squashed, query)).toEqual(await onPostgres(files, query));

    await onPostgres(files, "ALTER TABLE stays DROP CONSTRAINT in_room; ALTER TABLE rooms DROP CONSTRAINT noted");
    const { exitCode, stdout } = await dir.run(["drift", "-d", files]);
    expect([exitCode, stdout]).toEqual([3, expect.stringMatching(/^(?=.*in_room)(?=.*note)/s)]);
  },
  600_000,
);
