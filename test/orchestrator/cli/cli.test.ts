import { expect, test, vi } from "vitest";
import { COMMANDS } from "../../../orchestrator/cli/commands.ts";
import { main } from "../../../orchestrator/cli/main.ts";
import { textContextOf } from "../../../orchestrator/cli/suggestions.ts";
import { project } from "../../support/project.ts";

const NAMES = [...COMMANDS.map(({ operation }) => operation.name), "agent"];

// Each call of main listens for errors on both streams.
for (const stream of [process.stdout, process.stderr]) stream.setMaxListeners(0);

test.each(NAMES)("%s --help has an example", async (name) => {
  const write = vi.spyOn(process.stdout, "write").mockReturnValue(true);
  const status = await main([name, "--help"], "0");
  const stdout = write.mock.calls.map(([text]) => text).join("");
  write.mockRestore();
  expect(status).toBe(0);
  expect(stdout).toMatch(new RegExp(`Examples?:\\n.*flotilla ${name}`));
});

test.each([
  [["aply"], "Did you mean apply?"],
  [["help", "nothing"], "Name a command"],
  [["baseline"], "--through"],
  [["apply", "--databse=postgres://u:12/hunter2@h/x"], "unknown option"],
  [["apply", "--concurrency", "0"], "--concurrency must be"],
])("%j prints one JSON document, and exits 2", async (args, message) => {
  const report = await project().json(args);
  expect(report).toMatchObject({ format: 1, ok: false, exitCode: 2, error: { code: "invalid_usage" } });
  expect(report.error.message).toContain(message);
  expect(report.stderr).toContain(message);
  expect(JSON.stringify(report)).not.toContain("hunter2");
});

test("a new project goes through the exit statuses", async () => {
  const dir = project();
  expect((await dir.run(["init"])).exitCode).toBe(0);
  expect((await dir.run(["review", "--check"])).exitCode).toBe(3);
  const [file] = (await dir.json(["new", "add", "tags"])).files;
  expect(await dir.json(["apply"])).toMatchObject({ exitCode: 2, error: { file: "migrations/002_add_tags.sql" } });
  dir.write({ [file]: "SELECT * FROM nowhere;" });
  expect(await dir.run(["apply"])).toMatchObject({ exitCode: 1, stdout: expect.stringContaining("no such table") });
  dir.write({ [file]: "CREATE TABLE tags (name text);" });
  expect(await dir.json(["apply"])).toMatchObject({ exitCode: 0, target: { applied: ["002"] } });
});

test("a suggested command keeps the scope, and masks passwords", () => {
  const url = "postgres://u:hunter2@h/x";
  const textContext = textContextOf(["apply", "-d", url], { database: [url], dir: "my sql" });
  expect(textContext.command("review")).toBe("flotilla review --dir 'my sql' -d 'postgres://u:***@h/x'");
  expect(textContext.again("--create")).toBe("flotilla apply -d 'postgres://u:***@h/x' --create");
});
