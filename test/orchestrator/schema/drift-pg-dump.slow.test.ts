import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, inject, onTestFinished, test } from "vitest";
import { onPostgres, postgres } from "../../support/engines.ts";
import { freePort, UNPRIVILEGED } from "../../support/postgres-server.mjs";
import { project } from "../../support/project.ts";
import { CHANGES, EXTRAS, UNDUMPED } from "./postgres-changes.ts";

const SCHEMA = readFileSync(new URL("./postgres.sql", import.meta.url), "utf8");
/** pg_dump reads no server newer than itself, so this test starts the system's own. */
const BIN = spawnSync("pg_config", ["--bindir"], { encoding: "utf8" }).stdout?.trim();
const run = (program, args, options = {}) =>
  execFileSync(join(BIN, program), args, { encoding: "utf8", stdio: "pipe", ...options });

async function systemServer() {
  const data = execFileSync("mktemp", ["-d"], { ...UNPRIVILEGED, encoding: "utf8" }).trim();
  const [port, options] = [await freePort(), { ...UNPRIVILEGED, cwd: data }];
  run("initdb", ["-D", "d", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "-N"], options);
  run("pg_ctl", ["start", "-D", "d", "-l", "log", "-o", `-p ${port} -h 127.0.0.1 -k ${data} -F`], options);
  onTestFinished(() => {
    run("pg_ctl", ["stop", "-D", "d", "-m", "immediate"], options);
    execFileSync("rm", ["-rf", data]);
  });
  return `postgres://postgres@127.0.0.1:${port}`;
}

test.skipIf(!BIN && !process.env.CI)(
  "drift finds the copies whose pg_dump differs, and not one restored from it, and tells of another server version",
  async () => {
    const server = await systemServer();
    const admin = (sql) => onPostgres(`${server}/postgres`, sql);
    const major = Number.parseInt((await admin("SHOW server_version"))[0][0], 10);
    const dump = (name, ...flags) =>
      run("pg_dump", [...flags, `${server}/${name}`]).replace(/^\\(un)?restrict .*/gm, "");
    const changes = [...CHANGES, ...EXTRAS].filter(([, , since = 13]) => since <= major);
    const names = ["original", "restored", ...changes.map((_, index) => `copy${index}`)];
    const targets = names.map((name) => `[[targets]]\nurl = "${server}/${name}"\n`);
    const dir = project({
      // A restore takes an extension's newest version. Before version 15, anybody may create in `public`.
      "migrations/1_all.sql": `REVOKE CREATE ON SCHEMA public FROM PUBLIC;\n${SCHEMA.replace(/ VERSION '.*'/, "")}`,
      "flotilla.toml": `[drift]\ninclude = ["grants", "comments"]\n${targets.join("")}`,
    });
    expect(await dir.json(["apply", "--create", "--only", "original"])).toMatchObject({ exitCode: 0 });
    await admin("CREATE DATABASE restored");
    run("psql", ["-X", "-v", "ON_ERROR_STOP=1", `${server}/restored`], { input: dump("original") });

    const original = dump("original", "--schema-only");
    for (const [index, [sql]] of changes.entries()) {
      await admin(`CREATE DATABASE copy${index} TEMPLATE original`);
      await (await postgres.database(dir, { name: `copy${index}`, create: false, server })).query(sql);
      expect.soft(dump(`copy${index}`, "--schema-only") !== original || UNDUMPED.test(sql), sql).toBe(true);
    }
    for (const flags of [[], ["--scratch", server]]) {
      const { targets } = await dir.json(["drift", ...flags]);
      const others = targets
        .filter(({ status }) => status !== "drifted")
        .map(({ name, status }) => `${name} ${status}`);
      expect(others.sort()).toEqual(["original matching", "restored matching"]);
    }

    const scratch = inject("postgresUrl");
    const theirs = Number.parseInt((await onPostgres(`${scratch}/postgres`, "SHOW server_version"))[0][0], 10);
    const across = await dir.json(["drift", "--scratch", scratch, "--only", "original", "--only", "copy0"]);
    expect(across.summary).toEqual({ matching: 1, drifted: 1 });
    expect(across.warnings.join().includes(`scratch server has version ${theirs}`)).toBe(theirs !== major);
  },
  900_000,
);
