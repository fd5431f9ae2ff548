import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, normalize } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "./support/project.ts";

const DRIVERS = /^(pg|pg-copy-streams|better-sqlite3|mysql2|@?surrealdb|libpg-query)\b/;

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

const strays = (folder, ...allowed) =>
  importsIn(folder).filter(({ to, local }) => local && ![folder, ...allowed].some((each) => to.startsWith(`${each}/`)));

test("the protocol imports no other folder", () => {
  expect(strays("protocol")).toEqual([]);
});

test("the orchestrator imports no agent, and neither it nor the kit loads a driver", () => {
  expect(strays("orchestrator", "protocol")).toEqual([]);
  expect(["protocol", "orchestrator", "agents/kit"].flatMap(importsIn).filter(({ to }) => DRIVERS.test(to))).toEqual(
    [],
  );
});

test.each(readdirSync(join(ROOT, "agents")))("agents/%s imports only the protocol and the kit", (name) => {
  expect(strays(`agents/${name}`, "protocol", "agents/kit")).toEqual([]);
});

test("the conformance checks know an agent only by the protocol", () => {
  expect(strays("conformance", "protocol")).toEqual([]);
  expect(importsIn("conformance").filter(({ to }) => DRIVERS.test(to))).toEqual([]);
});

test("the page's own code knows the fleet only by the view", () => {
  expect(new Set(strays("page").map(({ to }) => to))).toEqual(new Set(["orchestrator/ui/view.ts"]));
});

test("planning touches nothing outside its arguments", () => {
  expect(strays("orchestrator/plan", "protocol", "orchestrator/migrations", "orchestrator/tools")).toEqual([]);
  expect(importsIn("orchestrator/plan").filter(({ local }) => !local)).toEqual([]);
});

test("nothing below the command line imports it, and nothing below operations imports them", () => {
  const upward = importsIn("orchestrator").filter(({ from, to }) => {
    if (to.startsWith("orchestrator/cli/")) return !from.startsWith("orchestrator/cli/");
    return (
      to.startsWith("orchestrator/operations/") &&
      /^orchestrator\/(adoption|config|files|fleet|migrations|plan|rollout|supervisor)\//.test(from)
    );
  });
  expect(upward).toEqual([]);
});
