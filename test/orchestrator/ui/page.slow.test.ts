import { once } from "node:events";
import { appendFileSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import Database from "better-sqlite3";
import { chromium } from "playwright-core";
import { afterAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { findProgram, needs } from "../../support/installed.mjs";
import { project, ROOT } from "../../support/project.ts";

const MARKUP = "</script><img src=x onerror=alert(1)>";
const FIRST = {
  "migrations/001_users.sql": "CREATE TABLE users (email text);\nCREATE INDEX by_email ON users (email);",
};
const SECOND = { "migrations/002_unique.sql": "SELECT 1;\nCREATE UNIQUE INDEX one ON users (email); -- <b>once</b>" };

/** Targets with these names, in t0.db, t1.db and so on. The first is labelled tier=paid. */
function fleet(names, rollout = "") {
  const list = names.map((name, at) => ({ name, url: `sqlite:t${at}.db`, tier: at === 0 ? "paid" : "free" }));
  return project({
    ...FIRST,
    "targets.json": JSON.stringify(list),
    "flotilla.toml": `[[targets]]\nfile = "targets.json"\n\n[rollout]\n${rollout}`,
  });
}

const change = (p, file, sql) => new Database(p.path(file)).exec(sql).close();

async function serve(p, ...args) {
  const child = p.run(["ui", ...args]);
  const [line] = await once(child.stdout, "data");
  return { child, url: new URL(String(line).trim()) };
}

describe("in a browser", () => {
  let browser;
  beforeEach(needs("chromium"));
  afterAll(async () => (await browser)?.close());

  /** The test fails if the page has an error, opens an alert, or asks for anything from elsewhere. */
  async function open(url, options) {
    browser ??= chromium.launch({ executablePath: findProgram("chromium") });
    const page = await (await browser).newPage(options);
    const surprises = [];
    page.setDefaultTimeout(60_000);
    page.on("pageerror", (error) => surprises.push(error.message));
    page.on("dialog", (dialog) => surprises.push(dialog.message()));
    page.on("request", (asked) => new URL(asked.url()).host === url.host || surprises.push(asked.url()));
    onTestFinished(async () => {
      await page.close();
      expect(surprises).toEqual([]);
    });
    await page.goto(url.href);
    const text = (selector) => expect.poll(() => page.locator(selector).innerText());
    return { page, text };
  }

  test("a failing fleet shows its versions, the SQL that failed, drift and earlier runs, all as text", async () => {
    const p = fleet(["acme", MARKUP, "zed"], "max_failures = 1");
    await p.run(["apply", "--create"]);
    change(p, "t1.db", "INSERT INTO users VALUES ('a'), ('a')");
    change(p, "t2.db", "DROP INDEX by_email");
    p.write(SECOND);
    await p.run(["apply", "--waves", "100%", "--report", "out/apply.html"]);
    const before = readFileSync(p.path("t0.db"));
    const { page, text } = await open((await serve(p)).url);

    await text("#drift").toMatch(/1 target lacks index by_email on users\s+zed/);
    await text("h1").toBe("1 of 3 targets is in trouble.");
    await text("#map").toMatch(/002\s+2 targets\s+001\s+1 target/);
    const failure = await page.locator("#failures").innerText();
    expect(failure).toContain("migrations/002_unique.sql:2: UNIQUE constraint failed");
    expect(failure).toContain("2 | CREATE UNIQUE INDEX one ON users (email); -- <b>once</b>");
    expect(failure).toContain(MARKUP);

    await page.locator("#failures a").click();
    await text("dialog h2").toBe(MARKUP);
    await text("#history").toMatch(/001 users\s+applied/);
    await page.goBack();
    await text("#runs").toMatch(
      /failed\s+2 applied, 1 failed[\s\S]+finished\s+3 applied|1 failed, 2 applied[\s\S]+3 applied/,
    );
    await page.locator("#runs a").last().click();
    await text("h1").toBe("All 3 targets are up to date.");
    await text("#map").toMatch(/001\s+3 targets/);
    expect(readFileSync(p.path("t0.db")).equals(before)).toBe(true);

    const report = await open(pathToFileURL(p.path("out/apply.html")));
    await report.text("#failures").toBe(failure);
    await report.text("#rollout").toContain("2 of 3, 1 failed");
    expect(await report.page.locator("img").count()).toBe(0);
  });

  test("another process's rollout shows as it goes, and as cut off when that process is killed", async () => {
    const p = fleet(["a", "b", "c"]);
    p.write(SECOND);
    const { url, child: server } = await serve(p);
    const { page, text } = await open(url);
    await text("#failures").toContain("targets missing");

    const rollout = p.run(["apply", "--create", "--bake", "10m"]);
    await text("#rollout").toMatch(/running[\s\S]+1 of 3 targets[\s\S]+Wave 2\s+waiting/);
    await text("#map").toMatch(/002\s+1 target\s+no version\s+2 targets/);
    await text("#failures").toBe("");
    rollout.kill("SIGKILL");
    await text("#rollout").toMatch(/cut off[\s\S]+Wave 2\s+not started/);
    await text("h1").toBe("2 of 3 targets are in trouble.");

    const logs = p.path(".flotilla/runs");
    appendFileSync(join(logs, readdirSync(logs).sort().at(-1)), 'not JSON\nnull\n{"type":"planned"}\n{"type":"wave_st');
    p.write({ "migrations/002_unique.sql": "-- edited\nSELECT 2;" });
    await page.getByRole("button", { name: "Read again" }).click();
    await text("#failures").toContain("1 target blocked");

    server.kill("SIGINT");
    expect((await server).exitCode).toBe(130);
    await page.getByRole("alert").waitFor();
  });

  test("ten thousand targets can be searched and opened by keyboard, in light and dark", async () => {
    const p = fleet(Array.from({ length: 10_000 }, (_, at) => `shop-${String(at).padStart(5, "0")}`));
    await p.run(["review", "--report", "review.html"]);
    const { page, text } = await open(pathToFileURL(p.path("review.html")), { colorScheme: "dark" });
    await text("h1").toBe("All 10,000 targets are in trouble.");
    const ground = () => page.evaluate(() => getComputedStyle(document.documentElement).backgroundColor);
    const dark = await ground();
    await page.emulateMedia({ colorScheme: "light" });
    expect(await ground()).not.toBe(dark);

    for (const key of ["/", "Tab", "End", "ArrowLeft"]) await page.keyboard.press(key);
    await text(".caption").toMatch(/shop-09998\s*missing/);
    await page.keyboard.press("Enter");
    await text("dialog h2").toBe("shop-09998");
    await page.keyboard.press("Escape");
    await page.locator("dialog").waitFor({ state: "hidden" });

    await page.getByRole("searchbox").fill("tier=PAID");
    await text("#matches tbody").toMatch(/^shop-00000\s+missing\s+no version\s+tier=paid$/);
    await page.getByRole("searchbox").fill("shop-012 missing");
    await text("#map h3").toContain("100 targets");
  });

  test("with no targets, the page says what to do", async () => {
    const { text } = await open((await serve(project(FIRST))).url);
    await text("#summary").toMatch(/could not be read[\s\S]+-d/);
  });
});

test("the server answers only its own address, with its token, and only reads", async () => {
  const p = project(FIRST);
  const { url } = await serve(p, "-d", "postgres://app:hunter2@127.0.0.1:1/app");
  const ask = async (path, options = {}) => {
    const [response] = await once(request(new URL(path, url), options).end(), "response");
    return { status: response.statusCode, body: Buffer.concat(await response.toArray()).toString() };
  };
  expect(url.hostname).toBe("127.0.0.1");
  for (const path of ["/", "/view", "/history"]) {
    const own = path + url.search;
    const statuses = [
      await ask(own),
      await ask(own, { headers: { host: "localhost:9", origin: "http://localhost:9" } }),
      await ask(path),
      await ask(`${path}?token=wrong`),
      await ask(own, { headers: { host: "127.0.0.1.example.com" } }),
      await ask(own, { headers: { origin: "http://example.com" } }),
      await ask(own, { method: "POST" }),
    ].map(({ status }) => status);
    expect(statuses).toEqual([200, 200, 403, 403, 403, 403, 405]);
  }
  await expect.poll(async () => (await ask(`/view${url.search}`)).body).toContain("unreachable");
  expect((await ask(`/view${url.search}`)).body).not.toContain("hunter2");
  expect((await ask(`/view${url.search}&run=../../x`)).body).toContain("log is gone");
  expect((await serve(p)).url.search).not.toBe(url.search);
  expect(await p.run(["ui", "--port", url.port])).toMatchObject({
    exitCode: 2,
    stderr: expect.stringContaining(url.port),
  });
});

test("a report file that cannot be written stops the run first, and a command that fails still writes one", async () => {
  const p = fleet(["a"]);
  for (const file of ["t0.db", "targets.json/report.html"])
    expect((await p.run(["apply", "--create", "--report", file])).exitCode).toBe(2);
  expect(existsSync(p.path("t0.db"))).toBe(false);

  expect((await p.run(["drift", "--only", "nobody", "--report", "drift.html"])).exitCode).toBe(2);
  expect(p.read("drift.html")).toContain("nobody");
  await p.run(["apply", "--create"]);
  expect((await p.run(["drift", "--report", "drift.html"])).exitCode).toBe(0);
  expect(p.read("drift.html")).toContain("No drift in 1 target.");
});

test("other commands load no server", () => {
  const bundle = (name) => readFileSync(join(ROOT, "dist", name), "utf8");
  expect(bundle("ui.js")).toContain("node:http");
  expect(bundle("cli.js")).not.toContain("node:http");
});
