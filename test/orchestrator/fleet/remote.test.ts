import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { connect, createServer } from "node:net";
import { userInfo } from "node:os";
import { expect, onTestFinished, test } from "vitest";
import { shardOf } from "../../../orchestrator/fleet/selection.ts";
import { sqlite } from "../../support/engines.ts";
import { findProgram, needs } from "../../support/installed.mjs";
import { freePort } from "../../support/postgres-server.mjs";
import { CLI, project } from "../../support/project.ts";

/** Starts an sshd on loopback with throwaway keys, behind a relay whose connections can be cut. */
async function sshHost(dir) {
  for (const key of ["host", "user"])
    execFileSync("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", dir.path(key)]);
  // Run by root, it wants its privilege separation folder, which only its service makes.
  if (process.getuid() === 0) mkdirSync("/run/sshd", { recursive: true });
  const port = await freePort();
  const settings = {
    ListenAddress: `127.0.0.1:${port}`,
    HostKey: dir.path("host"),
    AuthorizedKeysFile: dir.path("user.pub"),
    StrictModes: "no",
    PidFile: "none",
    PasswordAuthentication: "no",
    KbdInteractiveAuthentication: "no",
  };
  const options = (all) => Object.entries(all).flatMap(([key, value]) => ["-o", `${key}=${value}`]);
  const sshd = spawn(findProgram("sshd"), ["-D", "-e", "-f", "/dev/null", ...options(settings)], {
    stdio: ["ignore", "ignore", "pipe"],
  });
  let log = "";
  sshd.stderr.on("data", (chunk) => {
    log += chunk;
  });
  const sockets = [];
  const relay = createServer((client) => {
    const server = connect(port, "127.0.0.1");
    sockets.push(client, server);
    client
      .on("error", () => {})
      .pipe(server.on("error", () => {}))
      .pipe(client);
  });
  const cut = () => {
    for (const socket of sockets.splice(0)) socket.destroy();
  };
  onTestFinished(() => {
    cut();
    relay.close();
    sshd.kill();
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  await expect.poll(() => log).toContain("listening");
  dir.write({ known: `[127.0.0.1]:${relay.address().port} ${dir.read("host.pub")}` });
  const client = {
    Port: relay.address().port,
    IdentityFile: dir.path("user"),
    IdentitiesOnly: "yes",
    UserKnownHostsFile: dir.path("known"),
    BatchMode: "yes",
  };
  return { cut, ssh: ["ssh", "-F", "/dev/null", ...options(client), `${userInfo().username}@127.0.0.1`] };
}

test("files on another host are found and migrated over ssh in the same rollout, also when the connection is cut", async ({
  skip,
}) => {
  needs("sshd")({ skip });
  const [dir, far] = [project(), project()];
  const { ssh, cut } = await sshHost(far);
  const local = await sqlite.database(dir, { name: "a" });
  const remote = [await sqlite.database(far, { name: "a" }), await sqlite.database(far, { name: "b" })];
  dir.write({
    "flotilla.toml": `[agents.edge]\ncommand = ${JSON.stringify([...ssh, `cd '${far.dir}' && exec '${process.execPath}' '${CLI}' agent sqlite`])}\nstart_timeout = "60s"
      [[targets]]\nglob = "tenants/*.db"\n[[targets]]\nagent = "edge"\nglob = "tenants/*.db"`,
    "migrations/1_acct.sql": "CREATE TABLE acct (cents integer); INSERT INTO acct VALUES (1);",
    "migrations/2_scale.mjs": `import { existsSync } from "node:fs";
      export async function up({ query, target, log }) {
        await query("UPDATE acct SET cents = cents * 100");
        log("updated");
        while (target.name === "edge:tenants/b" && !existsSync("go")) await new Promise((resolve) => setTimeout(resolve, 20));
      }`,
  });

  const { events, done } = dir.watch(["apply"]);
  await expect
    .poll(
      () =>
        events.find(({ type }) => type === "report") ??
        events.some(({ type, target }) => type === "notice" && target === "edge:tenants/b"),
    )
    .toBe(true);
  cut();
  await expect.poll(() => events.some(({ type }) => type === "agent_restarted")).toBe(true);
  far.write({ go: "" });
  expect(await done).toMatchObject({
    exitCode: 0,
    targets: [
      { name: "tenants/a" },
      { name: "edge:tenants/a", location: "edge:tenants/a.db" },
      { name: "edge:tenants/b", applied: ["1", "2"] },
    ],
  });
  for (const db of [local, ...remote]) expect(await db.column("SELECT cents FROM acct")).toEqual([100]);
});

test("shards are disjoint and complete, counted from 0 or from 1, and a name keeps its shard for good", async () => {
  const names = Array.from({ length: 40 }, (_, index) => `t${index}`);
  const dir = project({ list: names.map((name) => `sqlite:${name}.db\n`).join("") });
  const shard = (text, ...more) => dir.json(["targets", "--targets", "list", "--shard", text, ...more]);
  const parts = await Promise.all(
    [0, 1, 2, 3].map(async (index) => (await shard(`${index}/3`)).targets.map(({ name }) => name)),
  );
  expect(parts.slice(1).flat().sort()).toEqual(names.toSorted());
  expect(parts[0]).toEqual(parts[3]);
  expect(await shard("4/3")).toMatchObject({ exitCode: 2 });
  expect(await shard("1/3", "--only", parts[2][0])).toMatchObject({ exitCode: 0, targets: [] });
  // The SHA-256 of "abc" starts with ba7816bf.
  expect(shardOf("abc", 1000)).toBe(0xba7816bf % 1000);
});
