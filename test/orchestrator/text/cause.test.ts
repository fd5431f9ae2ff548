import { expect, test } from "vitest";
import { causeOf } from "../../../orchestrator/text/cause.ts";

const cause = (message, name) => causeOf({ code: "migration_failed", message }, [name]);

test("failures share a cause if they differ only in their targets' names, however short", () => {
  expect(cause('no such table: "a".users', "a")).toBe(cause('no such table: "b".users', "b"));
  expect(cause("no such table: t1", "1")).toBe(cause("no such table: t1", "2"));
  expect(cause("no such table: t1", "1")).not.toBe(cause("no such table: t2", "2"));
});
