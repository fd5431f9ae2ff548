import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, normalize } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "./support/project.ts";

const DRIVERS = /^(pg|pg-copy-streams|better-sqlite3|mysql2|@?surrealdb|libpg-query)\b/;

/** From the bottom up. A folder imports only those before it, types included. */
const ORCHESTRATOR =
  "files config migrations tools fleet plan supervisor run rollout schema operations text ui mcp cli".split(" ");

/** Every import in a folder: who imports, and a path from the root or a package name. */
function importsIn(folder) {
  const files = readdirSync(join(ROOT, folder), { recursive: true }).filter((file) => file.endsWith(".ts"));
  const imports = files.flatMap((name) => {
    const from = join(folder, name);
    return [...readFileSync(join(ROOT, from), "utf8").matchAll(/(?:from|import)\s*\(?"([^"\s]+)"/g)].map(([, to]) => ({
      from,
      to: to.startsWith(".") ? normalize(join(dirname(from), to)) : to,
      local: to.startsWith("."),
    }));
  });
  expect(imports.length).toBeGreaterThan(0);
  return imports;
}

/** A folder's imports from any folder but itself and those that are allowed. */
const forbidden = (folder, ...allowed) =>
  importsIn(folder).filter(({ to, local }) => local && ![folder, ...allowed].some((each) => to.startsWith(`${each}/`)));

const inOrchestrator = (...names) => names.map((name) => `orchestrator/${name}`);

test("the protocol imports no other folder", () => {
  expect(forbidden("protocol")).toEqual([]);
});

test("every folder of the orchestrator has a place in the order", () => {
  expect(readdirSync(join(ROOT, "orchestrator")).sort()).toEqual(ORCHESTRATOR.toSorted());
});

test.each(ORCHESTRATOR)("orchestrator/%s imports only the protocol and the folders before it", (name) => {
  const earlier = ORCHESTRATOR.slice(0, ORCHESTRATOR.indexOf(name));
  expect(forbidden(`orchestrator/${name}`, "protocol", ...inOrchestrator(...earlier))).toEqual([]);
});

test("neither the orchestrator nor the kit loads a driver", () => {
  const imports = ["protocol", "orchestrator", "agents/kit"].flatMap(importsIn);
  expect(imports.filter(({ to }) => DRIVERS.test(to))).toEqual([]);
});

test.each(readdirSync(join(ROOT, "agents")))("agents/%s imports only the protocol and the kit", (name) => {
  expect(forbidden(`agents/${name}`, "protocol", "agents/kit")).toEqual([]);
});

test("the conformance checks know an agent only by the protocol", () => {
  expect(forbidden("conformance", "protocol")).toEqual([]);
  expect(importsIn("conformance").filter(({ to }) => DRIVERS.test(to))).toEqual([]);
});

test("the browser's code knows the fleet only by the view", () => {
  const imported = forbidden("orchestrator/ui/browser").map(({ to }) => to);
  expect(new Set(imported)).toEqual(new Set(["orchestrator/ui/view.ts"]));
});

test("planning touches nothing outside its arguments", () => {
  expect(forbidden("orchestrator/plan", "protocol", ...inOrchestrator("migrations", "tools"))).toEqual([]);
  expect(importsIn("orchestrator/plan").filter(({ local }) => !local)).toEqual([]);
});

test("no caller runs an operation past the check of its permission", () => {
  const callers = new Set(
    [...inOrchestrator("ui", "mcp", "cli"), "library"].flatMap(importsIn).map(({ from }) => from),
  );
  expect([...callers].filter((path) => /\.perform\b/.test(readFileSync(join(ROOT, path), "utf8")))).toEqual([]);
});
