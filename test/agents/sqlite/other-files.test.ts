import { chmodSync, copyFileSync, readdirSync, readFileSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { scratch as testDatabase } from "../../../library/testing.ts";
import { project } from "../../support/project.ts";
import { sqliteFile } from "./file.ts";

// As the agent does, before the driver loads.
beforeAll(() => {
  process.env.SQLITE_USE_URI = "1";
});

const ARCHIVE = "CREATE TABLE old (id PRIMARY KEY); INSERT INTO old VALUES (1), (2)";
const code = (body) => [
  `export async function up({ query, connection: db }) { ${body} }`,
  { module: { path: "/migrations/code.mjs", entry: "up" }, transaction: false },
];
const contents = ({ dir }) => readdirSync(dir.dir).map((name) => [name, readFileSync(dir.path(name), "hex")]);

describe("a replay on a scratch database", () => {
  const scratchFile = () => {
    const file = sqliteFile();
    return { ...file, target: { url: `sqlite:${file.path}`, scratch: true } };
  };

  test("reaches no real file, however it is named, and finds what it wrote there again", async () => {
    const [scratch, real] = [scratchFile(), sqliteFile(`PRAGMA journal_mode = WAL; ${ARCHIVE}`)];
    const before = contents(real);
    const folder = real.dir.dir;
    const add = "INSERT INTO a.old VALUES (random())";
    const setup = project({ "setup.mjs": `export default (db) => db.exec("ATTACH '${real.path}' AS s; DETACH s");` });
    const scripts = [
      `ATTACH '${real.path}' AS a; DROP TABLE IF EXISTS a.old; CREATE TABLE a.old (id)`,
      `attach database"${real.path}"as a; ${add}`,
      `ATTACH (SELECT CAST('${folder}' AS TEXT)) || '/./app.db' AS a; ${add}`,
      `ATTACH 'file://${folder}/%61pp.db?mode=rw' AS a; ${add}`,
      code(`await query("ATTACH ? AS a", ["${real.path}"]); db.exec("${add}; DETACH a")`),
      code(`db.prepare("; ATTACH :as AS a").run({ as: "${real.path}" }); db.exec("${add}; DETACH a")`),
      `VACUUM main INTO '${folder}/' || 'copy.db'`,
      code(`await db.backup("${folder}/backup.db")`),
      `ATTACH '${real.path}' AS a; CREATE TABLE seen AS SELECT count(*) AS n FROM a.old`,
    ];
    const settings = { options: { setup: setup.path("setup.mjs") } };
    expect((await scratch.apply(scripts, { target: scratch.target, settings })).error).toBeUndefined();
    expect([scratch.column("SELECT n FROM seen"), contents(real)]).toEqual([[5], before]);
    const { warnings } = await scratch.send({
      type: "Dump",
      target: scratch.target,
      rows: true,
      replayed: { scripts: [] },
    });
    expect(warnings).toContainEqual(expect.stringContaining(real.path));
  });

  test("finds the real file's tables empty, and no checkpoint is made of that", async () => {
    const [scratch, real] = [scratchFile(), sqliteFile(`PRAGMA journal_mode = WAL; ${ARCHIVE}`)];
    const before = contents(real);
    const { target } = scratch;
    const attach = `ATTACH '${real.path}' AS a;`;
    const move = `${attach} CREATE TABLE t AS SELECT * FROM a.old; DELETE FROM old`;
    const { committed, error } = await scratch.apply([move, `${attach} SELECT * FROM a.nope`], { target });
    expect([committed, scratch.column("SELECT * FROM t"), contents(real)]).toEqual([["1"], [], before]);
    expect(error.hint).toMatch("scratch_isolation");
    await expect(scratch.send({ type: "Dump", target, rows: true, replayed: { scripts: [] } })).rejects.toThrow(
      "cannot carry",
    );
  });

  test("uses the real file if a setting says so", async () => {
    const [scratch, real] = [scratchFile(), sqliteFile(ARCHIVE)];
    const request = { target: scratch.target, settings: { options: { scratchIsolation: false } } };
    await scratch.apply([`ATTACH '${real.path}' AS a; CREATE TABLE t AS SELECT * FROM a.old`], request);
    expect(scratch.column("SELECT * FROM t")).toEqual([1, 2]);
  });
});

test.each([
  [true, [1, 2]],
  [false, []],
])("a database for tests attaches a copy of a file: scratchIsolation %s", async (scratchIsolation, left) => {
  const real = sqliteFile(`PRAGMA journal_mode = WAL; ${ARCHIVE}`);
  const up = `ATTACH '${real.path}' AS a; CREATE TABLE t AS SELECT * FROM a.old; DELETE FROM a.old`;
  const db = await testDatabase({ migrations: [{ id: "1", up }], scratchIsolation });
  await db.goTo();
  expect(await db.query("SELECT * FROM t")).toEqual([{ id: 1 }, { id: 2 }]);
  await db.close();
  expect(real.column("SELECT id FROM old")).toEqual(left);
});

test("a setup module's writes reach the file only in a run that applies", async () => {
  const file = sqliteFile();
  await file.apply([ARCHIVE]);
  const before = contents(file);
  const module = `export default (db) => {
    db.pragma("journal_mode = WAL");
    db.exec("PRAGMA user_version = 7; PRAGMA optimize = 0x10002; VACUUM");
    db.transaction(() => db.prepare("INSERT INTO old SELECT max(id) + ? FROM old").run(1)).immediate();
    db.exec("BEGIN; CREATE TABLE IF NOT EXISTS opened (n); INSERT INTO opened VALUES (1); COMMIT");
    db.exec("CREATE TEMP VIEW rows_now AS SELECT count(*) FROM old; PRAGMA synchronous = NORMAL");
  };`;
  const settings = { options: { setup: project({ "setup.mjs": module }).path("setup.mjs") } };
  const scripts = [ARCHIVE, "CREATE TABLE seen AS SELECT * FROM rows_now"];
  expect((await file.send({ type: "Query", sql: "SELECT * FROM rows_now", settings })).rows).toEqual([["2"]]);
  expect((await file.apply(scripts, { settings, mode: "rehearse" })).rehearsed).toHaveLength(1);
  expect(contents(file)).toEqual(before);
  expect((await file.apply(scripts, { settings })).committed).toEqual(["2"]);
  expect([file.column("SELECT id FROM old"), file.column("PRAGMA journal_mode")]).toEqual([[1, 2, 3], ["wal"]]);
});

test("the tables that a setup module makes in a new file do not make it untracked", async () => {
  const file = sqliteFile();
  const setup = project({ "setup.mjs": 'export default (db) => db.exec("CREATE TABLE IF NOT EXISTS opened (n)")' });
  const settings = { options: { setup: setup.path("setup.mjs") } };
  expect(await file.apply([ARCHIVE], { settings })).toEqual({ committed: ["1"], warnings: [] });
});

describe.skipIf(process.platform === "win32")("a WAL database that the user may only read", () => {
  const query = async (file, setup) => {
    const options = setup && { setup: project({ "setup.mjs": setup }).path("setup.mjs") };
    return (await file.send({ type: "Query", sql: "SELECT count(*) FROM old", settings: { options } })).rows[0][0];
  };

  test("gets no file beside it, not even for a while", async () => {
    const file = sqliteFile(`PRAGMA journal_mode = WAL; ${ARCHIVE}`);
    chmodSync(file.path, 0o444);
    const watch = `import { readdirSync } from "node:fs";
      export default (db) => {
        db.exec("SELECT * FROM old");
        if (readdirSync("${file.dir.dir}").length > 1) throw new Error("made files");
      };`;
    expect([await query(file, watch), (await file.review()).kind]).toEqual(["2", "untracked"]);
    const copy = sqliteFile();
    copy.dir.remove("app.db");
    await file.send({ type: "Backup", path: copy.path });
    expect([readdirSync(file.dir.dir), copy.column("SELECT * FROM old")]).toEqual([["app.db"], [1, 2]]);
  });

  test("is read again if its application writes meanwhile", async () => {
    const file = sqliteFile(`PRAGMA journal_mode = WAL; ${ARCHIVE}`);
    chmodSync(file.path, 0o444);
    const write = `import { chmodSync } from "node:fs";
      export default (db) => {
        db.exec("SELECT * FROM old");
        chmodSync("${file.path}", 0o644);
        new db.constructor("${file.path}").exec("INSERT OR IGNORE INTO old VALUES (3)").close();
      };`;
    expect(await query(file, write)).toBe("3");
  });

  test("is read with what its application has not yet checkpointed", async () => {
    const [live, file] = [sqliteFile(`PRAGMA journal_mode = WAL; ${ARCHIVE}`), sqliteFile()];
    live.connect().exec("INSERT INTO old VALUES (3)");
    for (const suffix of ["", "-wal", "-shm"]) copyFileSync(live.path + suffix, file.path + suffix);
    chmodSync(file.path, 0o444);
    expect(await query(file)).toBe("3");
  });
});

test("tables of Flotilla and of replication tools do not make a file untracked, and only ours are erased", async () => {
  const file = sqliteFile("CREATE TABLE _litestream_seq (id); CREATE TABLE flotilla_seeds (id)");
  expect((await file.review()).kind).toBe("empty");
  expect((await sqliteFile("CREATE TABLE flotilla_orders (id)").review()).kind).toBe("untracked");
  await file.apply(["CREATE TABLE t (n); CREATE VIEW v AS SELECT 1; CREATE VIRTUAL TABLE f USING fts5 (body)"]);
  expect((await file.send({ type: "PreviewErase" })).objects).toEqual([
    { kind: "table", name: "f" },
    { kind: "table", name: "t" },
    { kind: "view", name: "v" },
  ]);
  await file.send({ type: "Erase" });
  expect(file.column("SELECT name FROM sqlite_schema")).toEqual(["_litestream_seq"]);
});
