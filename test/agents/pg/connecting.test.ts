import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { networkInterfaces, tmpdir } from "node:os";
import { join } from "node:path";
import { beforeAll, expect, inject, onTestFinished, test } from "vitest";
import { onPostgres } from "../../support/engines.ts";
import { agentFor, loginAs } from "../../support/postgres-agent.ts";
import { PASSWORD, startPostgres } from "../../support/postgres-server.mjs";
import { project } from "../../support/project.ts";

const IPV6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === "::1");
const AWKWARD = "p#a?s/s%w@o:r\\d &=+é";
const RULES = `local all all scram-sha-256
hostssl all sealed all scram-sha-256
hostnossl all bare all scram-sha-256
hostssl all badge all cert
host all clear all password
host all postgres,awkward all scram-sha-256
`;
let server;
let folder;

beforeAll(async () => {
  folder = mkdtempSync(join(tmpdir(), "flotilla-tls-"));
  for (const name of ["localhost", "badge"]) {
    const flags = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=${name} -keyout ${name}.key -out ${name}.crt`;
    execFileSync("openssl", flags.split(" "), { cwd: folder, stdio: "pipe" });
  }
  const pem = (name) => readFileSync(join(folder, name));
  server = await startPostgres({
    settings: {
      ssl: "on",
      ssl_ca_file: "clients.crt",
      fsync: "off",
      listen_addresses: IPV6 ? "127.0.0.1,::1" : "127.0.0.1",
    },
    files: {
      "pg_hba.conf": RULES,
      "server.crt": pem("localhost.crt"),
      "server.key": pem("localhost.key"),
      "clients.crt": pem("badge.crt"),
    },
  });
  const roles = ["sealed", "bare", "badge", "clear"].map((name) => `CREATE ROLE ${name} LOGIN PASSWORD '${PASSWORD}'`);
  await onPostgres(
    `${server.url}/postgres`,
    [...roles, `CREATE ROLE awkward SUPERUSER LOGIN PASSWORD '${AWKWARD}'`].join(";"),
  );
  return async () => {
    await server.remove();
    rmSync(folder, { recursive: true });
  };
});

/** How a connection was made, or the code of its error. */
async function outcome(url, variables = {}) {
  const { rows, error } = await agentFor(url, { variables }).query(
    "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()",
  );
  return error?.code ?? (rows[0][0] === "t" ? "tls" : "plain");
}

async function listener(onConnection) {
  const mock = createServer((socket) => onConnection(socket.on("error", () => {}))).listen(0, "127.0.0.1");
  await once(mock, "listening");
  onTestFinished(() => void mock.close());
  return `postgres://u:hush@127.0.0.1:${mock.address().port}/x?sslmode=disable`;
}

test.each([
  ["postgres@127.0.0.1", "", "tls"],
  ["postgres@127.0.0.1", "sslmode=disable", "plain"],
  ["sealed@127.0.0.1", "sslmode=disable", "access_denied"],
  ["postgres@127.0.0.1", "sslmode=allow", "plain"],
  ["sealed@127.0.0.1", "sslmode=allow", "tls"],
  ["bare@127.0.0.1", "sslmode=prefer", "plain"],
  ["postgres@127.0.0.1", "sslmode=require", "tls"],
  ["bare@127.0.0.1", "sslmode=require", "access_denied"],
  ["postgres@127.0.0.1", "sslmode=require&sslrootcert=~badge.crt", "unreachable"],
  ["postgres@127.0.0.1", "sslmode=verify-ca&sslrootcert=~localhost.crt", "tls"],
  ["postgres@127.0.0.1", "sslmode=verify-ca&sslrootcert=~badge.crt", "unreachable"],
  ["postgres@127.0.0.1", "sslmode=verify-ca&sslrootcert=~absent.crt", "invalid_target"],
  ["postgres@localhost", "sslmode=verify-full&sslrootcert=~localhost.crt", "tls"],
  ["postgres@127.0.0.1", "sslmode=verify-full&sslrootcert=~localhost.crt", "unreachable"],
  ["postgres@localhost", "sslrootcert=system", "unreachable"],
  ["badge@127.0.0.1", "sslmode=require&sslcert=~badge.crt&sslkey=~badge.key", "tls"],
  ["badge@127.0.0.1", "sslmode=require", "access_denied"],
  ["postgres@127.0.0.1", "channel_binding=require", "tls"],
  ["postgres@127.0.0.1", "channel_binding=require&sslmode=disable", "access_denied"],
  ["clear@127.0.0.1", "channel_binding=require", "access_denied"],
])("%s with ?%s gives %s", async (login, query, expected) => {
  const url = `postgres://${login}:${server.port}/postgres?${query.replaceAll("~", `${folder}/`)}`;
  expect(await outcome(url, { PGPASSWORD: PASSWORD })).toBe(expected);
});

test("a server without TLS serves only the modes that allow that", async () => {
  const modes = ["allow", "prefer", "require", "verify-full"];
  const outcomes = modes.map((mode) => outcome(`${inject("postgresUrl")}/postgres?sslmode=${mode}`));
  expect(await Promise.all(outcomes)).toEqual(["plain", "plain", "unreachable", "unreachable"]);
});

test("a password is not sent in the clear when channel binding is required", async () => {
  const askForPassword = Buffer.from([82, 0, 0, 0, 8, 0, 0, 0, 3]);
  let heard;
  const url = await listener((socket) => {
    let text = "";
    socket.once("data", () => socket.end(askForPassword)).on("data", (chunk) => (text += chunk));
    heard = new Promise((resolve) => socket.on("close", () => resolve(text)));
  });
  expect(await outcome(`${url}&channel_binding=require`)).toBe("access_denied");
  expect(await heard).not.toContain("hush");
});

test("a socket is named in the query, in the host or in PGHOST", async () => {
  const { port, socketFolder } = server;
  const variables = { PGPASSWORD: PASSWORD, PGPORT: String(port) };
  expect(await outcome(`postgres://postgres@/postgres?host=${socketFolder}&sslmode=require`, variables)).toBe("plain");
  expect(await outcome(`postgres://postgres@${encodeURIComponent(socketFolder)}/postgres`, variables)).toBe("plain");
  expect(await outcome("postgres://postgres@/postgres", { ...variables, PGHOST: socketFolder })).toBe("plain");
});

test.runIf(IPV6)("an IPv6 address is written in brackets", async () => {
  expect(await outcome(`${server.url.replace("127.0.0.1", "[::1]")}/postgres`)).toBe("tls");
});

test("an awkward password works from the URL, its query, PGPASSWORD and a private ~/.pgpass", async () => {
  const url = `postgres://awkward@127.0.0.1:${server.port}/postgres`;
  expect(await outcome(loginAs(url, "awkward", AWKWARD))).toBe("tls");
  expect(await outcome(`${url}?password=${encodeURIComponent(AWKWARD)}`)).toBe("tls");

  const dir = project({
    "migrations/1_a.sql": "SELECT 1",
    ".pgpass": `# a comment\n*:*:other:*:wrong\n127.0.0.1:${server.port}:*:awkward:${AWKWARD.replace(/[\\:]/g, "\\$&")}\r\n`,
  });
  chmodSync(dir.path(".pgpass"), 0o644);
  expect(await outcome(url, { PGPASSFILE: dir.path(".pgpass"), PGPASSWORD: "" })).toBe("access_denied");
  const env = { PGPORT: String(server.port), PGUSER: "awkward", PGPASSWORD: AWKWARD };
  expect(await dir.json(["review", "-d", "postgres://127.0.0.1/postgres"], { env })).toMatchObject({ exitCode: 0 });
  chmodSync(dir.path(".pgpass"), 0o600);
  expect(await dir.json(["review", "-d", url])).toMatchObject({ exitCode: 0 });
});

test("no password reaches text, events or logs, from a URL or from a script", async () => {
  const dir = project({
    "migrations/1_a.sql": `DO $$ BEGIN RAISE WARNING 'got %', current_query(); END $$;
      DO $$ BEGIN CREATE ROLE r PASSWORD 'script-secret' IN ROLE nobody_at_all; END $$`,
  });
  const urls = [
    loginAs(`${server.url}/postgres`, "awkward", AWKWARD),
    `postgres://sealed@127.0.0.1:${server.port}/template1?password=wrong-secret`,
  ];
  for (const format of ["--verbose", "--events"]) {
    const flags = [format, "--log-level", "debug", "--max-failures", "2", ...urls.flatMap((url) => ["-d", url])];
    const { stdout, stderr, exitCode } = await dir.run(["apply", ...flags]);
    expect(exitCode).toBe(1);
    expect(stdout).toContain("nobody_at_all");
    expect(stdout).toContain("password authentication failed");
    for (const secret of ["script-secret", "wrong-secret", "p#a?s", "p%23a"])
      expect(stdout + stderr).not.toContain(secret);
  }
});

test("a silent server times out, and one that keeps hanging up is tried a few times", async () => {
  const silent = await listener((socket) => socket.resume());
  expect(await outcome(`${silent}&connect_timeout=1`)).toBe("unreachable");
  let attempts = 0;
  const rude = await listener((socket) => {
    attempts += 1;
    socket.destroy();
  });
  expect(await outcome(rude)).toBe("unreachable");
  expect(attempts).toBe(4);
});

test("a connection that is cut while it opens is made again", async () => {
  let attempts = 0;
  const flaky = await listener((socket) => {
    attempts += 1;
    if (attempts < 3) socket.destroy();
    else socket.pipe(connect(server.port, "127.0.0.1").on("error", () => {})).pipe(socket);
  });
  expect(await outcome(`${loginAs(flaky, "postgres", PASSWORD)}&dbname=postgres`)).toBe("plain");
});
