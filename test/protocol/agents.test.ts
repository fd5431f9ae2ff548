import { describe, expect, test } from "vitest";
import { Event } from "../../protocol/events.ts";
import { LineReader } from "../../protocol/framing.ts";
import { ENGINES } from "../support/engines.ts";
import { project } from "../support/project.ts";

const step = (id, script) => ({ action: "up", migration: { id, name: script, checksum: script }, script });

describe.each(ENGINES)("the $name agent", (engine) => {
  async function start() {
    const dir = project();
    const db = await engine.database(dir);
    const child = dir.run(["agent", engine.name], { input: undefined });
    const events = [];
    const reader = new LineReader({ message: (value) => events.push(Event.parse(value)), malformed: expect.fail });
    child.stdout.on("data", (chunk) => reader.push(Buffer.from(chunk)));

    const send = (command) => child.stdin.write(`${JSON.stringify(command)}\n`);
    const until = async (matches) => {
      await expect.poll(() => events.some(matches)).toBe(true);
      return events.find(matches);
    };
    const endOf = (id) => until((event) => event.id === id && event.type !== "Progress");
    const ask = (command) => {
      send(command);
      return endOf(command.id);
    };
    const target = { url: db.url };
    const apply = (id, ...steps) => ({ type: "Apply", id, target, digest: null, steps, stepwise: true });
    const scripts = [
      { hash: "table", text: "CREATE TA", more: true },
      { hash: "table", text: "BLE a (n integer)" },
      { hash: "hang", text: `CREATE TABLE b (n integer); ${engine.hang}` },
      { hash: "open", text: "SELECT 1;\nBEGIN;" },
    ];
    const loaded = await ask({ type: "Load", id: 1, scripts });
    const started = (migration) => until(({ progress }) => progress?.migration === migration);
    return { child, db, events, target, loaded, send, until, endOf, ask, apply, started };
  }

  test("says Ready, outlives bad commands, applies, reviews, and exits 0 on Stop", async () => {
    const { child, events, target, loaded, ask, apply } = await start();
    expect(events[0]).toMatchObject({ type: "Ready", protocol: 1, engine: engine.name });
    expect(loaded.scripts[0]).toEqual({ hash: "table", statements: 1, atomic: true });
    expect(loaded.refused).toMatchObject([{ code: "invalid_migration", script: "open", line: 2 }]);

    child.stdin.write('{"url":"postgres://u:hunter2@\nnull\n{"type":"Stop"}\n');
    const refused = { type: "Error", code: "bad_command" };
    expect(await ask({ type: "Dance", id: 2 })).toMatchObject(refused);
    expect(await ask({ type: "Review", id: 3, targets: "hunter2" })).toMatchObject(refused);
    expect(await ask(apply(4, step("1", "unloaded")))).toMatchObject(refused);
    expect(events.filter(({ id }) => id === null)).toMatchObject([refused, refused, refused]);
    expect(JSON.stringify(events)).not.toContain("hunter2");

    expect(await ask({ type: "HealthCheck", id: 5, targets: [target], novel: 1 })).toMatchObject({
      targets: [{ writable: true }],
    });
    expect(await ask(apply(6, step("1", "table")))).toEqual({ type: "Result", id: 6 });
    expect(await ask(apply(7, step("1", "table")))).toMatchObject({ code: "history_moved" });
    expect(await ask({ type: "Review", id: 8, targets: [target, target] })).toMatchObject({
      histories: [{ kind: "tracked", entries: [{ id: "1", state: "applied" }] }],
      targets: [{ history: 0 }, { history: 0 }],
    });
    expect(await ask({ type: "Cancel", id: 9, command: 6 })).toEqual({ type: "Result", id: 9 });
    expect(await ask({ type: "Stop", id: 10 })).toEqual({ type: "Result", id: 10 });
    expect((await child).exitCode).toBe(0);
  });

  test("beats and answers during a statement with no end, and is gone once stdin closes", async () => {
    const { child, db, events, send, ask, apply, started, until } = await start();
    send(apply(2, step("1", "table"), step("2", "hang")));
    const before = events.indexOf(await started("2"));
    await until(({ type }, index) => type === "Heartbeat" && index > before);
    expect(await ask({ type: "HealthCheck", id: 3 })).toMatchObject({ type: "Result" });
    child.stdin.end();
    await child;
    expect(await db.tables()).toEqual(["a", "flotilla_history"]);
  });

  test.each(["Cancel", "Stop"])("on %s, gives up waiting for a target that another agent holds", async (type) => {
    const { send, apply, started } = await start();
    send(apply(2, step("1", "hang")));
    await started("1");
    const second = await start();
    second.send(apply(3, step("1", "table")));
    await second.until(({ progress }) => progress?.kind === "waiting");
    second.send({ type, id: 4, command: 3 });
    expect(await second.endOf(3)).toMatchObject({ type: "Error", code: "cancelled" });
    expect(await second.endOf(4)).toMatchObject({ type: "Result" });
  });
});
