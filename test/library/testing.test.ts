import { AssertionError } from "node:assert";
import { describe, expect, inject, onTestFinished, test } from "vitest";
import { compareSchemas, scratch } from "../../lib/testing.js";
import { onPostgres } from "../support/engines.ts";

const migrations = [
  { id: "1", up: "CREATE TABLE users (email text NOT NULL)", down: "DROP TABLE users" },
  {
    id: "2",
    up: "ALTER TABLE users ADD age integer DEFAULT 0; CREATE INDEX by_age ON users (age)",
    down: "DROP INDEX by_age",
  },
];

describe.each(["sqlite", "postgres"])("a scratch database on %s", (engine) => {
  test("steps up and down, and its assertions hold and fail as they should", async () => {
    const db = await scratch({ migrations, postgres: engine === "postgres" ? inject("postgresUrl") : undefined });
    onTestFinished(() => db.close());
    await db.assertNoTable("users");
    await db.up();
    const first = await db.schema();
    await db.goTo();
    expect(await db.version()).toBe("2");
    await db.assertColumn("users", "age", { type: "INTEGER", nullable: true, default: "0" });
    await db.assertColumn("users", "email", { nullable: false, default: null });
    await db.assertIndex("users", "by_age");
    for (const wrong of [
      () => db.assertTable("user"),
      () => db.assertNoTable("users"),
      () => db.assertColumn("users", "age", { type: "text" }),
      () => db.assertNoColumn("users", "age"),
      () => db.assertNoColumn("userz", "age"),
      () => db.assertNoIndex("users", "by_age"),
      () => db.assertSchema(first),
    ]) {
      await expect(wrong()).rejects.toBeInstanceOf(AssertionError);
    }
    await expect(db.up()).rejects.toMatchObject({ code: "invalid_usage" });
    await db.down();
    expect(compareSchemas(first, await db.schema())).toEqual(["The column users.age should not be there."]);
    await db.goTo("none");
    await db.assertSchema([]);
  });
});

test("a scratch database on a server is gone once it is closed", async () => {
  const db = await scratch({ migrations, postgres: inject("postgresUrl") });
  const [{ name }] = await db.query("SELECT current_database() AS name");
  await db.close();
  expect(
    await onPostgres(`${inject("postgresUrl")}/postgres`, `SELECT FROM pg_database WHERE datname = '${name}'`),
  ).toEqual([]);
});
