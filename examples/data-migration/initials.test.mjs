// node --test
import assert from "node:assert/strict";
import { test } from "node:test";
import { scratch } from "flotilla-migrate/testing";

test("people who were there before the migration get their initials", async (t) => {
  const db = await scratch({ migrations: new URL("migrations", import.meta.url) });
  t.after(() => db.close());
  await db.goTo("001");
  await db.query("INSERT INTO people (name) VALUES (?)", ["ada émile"]);
  const before = await db.schema();

  await db.up();
  await db.assertColumn("people", "initials", { type: "text", nullable: true });
  assert.deepEqual(await db.query("SELECT initials FROM people"), [{ initials: "AÉ" }]);

  await db.down();
  await db.assertSchema(before);
});
