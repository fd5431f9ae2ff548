import { expect, test } from "vitest";
import { addressOf } from "../../../agents/pg/connection/address.ts";
import { Settings } from "../../../protocol/model.ts";
import { formatServerUrl, parseServerUrl } from "../../../protocol/url.ts";

const UNSET = Object.fromEntries(
  Object.keys(process.env)
    .filter((name) => name.startsWith("PG"))
    .map((name) => [name, ""]),
);
const read = (url, variables = {}) => addressOf(url, Settings.parse({ variables: { ...UNSET, ...variables } }));

test.each([
  ["postgres://u@[::1]:6000/x", { host: "::1", port: 6000, user: "u", dbname: "x", sslmode: "prefer" }],
  ["postgres://u@/x?host=/tmp/s", { host: "/tmp/s", port: 5432 }],
  ["postgresql://u@%2Ftmp%2Fs/my%20db", { host: "/tmp/s", dbname: "my db" }],
  ["postgres://me@corp:p@s,s:+@db.invalid/x", { user: "me@corp", password: "p@s,s:+", host: "db.invalid" }],
  ["postgres://db.invalid:1/x?user=me@corp&sslrootcert=/ca&dbname=y", { user: "me@corp", dbname: "y" }],
  ["postgres://db.invalid/x?ssl=true", { sslmode: "require" }],
  ["postgres://db.invalid/x?sslrootcert=system", { sslmode: "verify-full" }],
  ["postgres://db.invalid/x?gssencmode=disable&keepalives_idle=5", { host: "db.invalid" }],
])("%s is read as psql reads it", (url, address) => {
  expect(read(url)).toMatchObject(address);
  expect(read(formatServerUrl(parseServerUrl(url)))).toEqual(read(url));
});

test("the URL beats the variables, which fill in what it leaves out", () => {
  const variables = { PGHOST: "a.invalid", PGPORT: "1", PGUSER: "v", PGDATABASE: "y", PGSSLMODE: "require" };
  expect(read("postgres://", variables)).toMatchObject({
    host: "a.invalid",
    port: 1,
    user: "v",
    dbname: "y",
    sslmode: "require",
  });
  expect(read("postgres://u@b.invalid:2/x?sslmode=allow", variables)).toMatchObject({
    host: "b.invalid",
    port: 2,
    user: "u",
    dbname: "x",
    sslmode: "allow",
  });
});

test.each([
  ["postgres://u:12#hush@db.invalid/x", "malformed"],
  ["postgres://u:12/hush@db.invalid/x", "malformed"],
  ["postgres://u:12?hush@db.invalid/x", "malformed"],
  ["postgres://u:12?hush=a@db.invalid/x", "malformed"],
  ["postgres://u:hush%@db.invalid/x", "starts no escape"],
  ["host=db.invalid password=hush", "malformed"],
  ["postgres://u:hush@a.invalid,b.invalid/x", "several hosts"],
  ["postgres://u:hush@db.invalid", "names no database"],
  ["postgres://db.invalid/x?sslmode=required", "sslmode must be"],
  ["postgres://db.invalid/x?sslmod=require", "not supported"],
  ["postgres://db.invalid/x?channel_binding=required", "channel_binding must be"],
  ["postgres://db.invalid/x?gssencmode=require", "gssencmode must be"],
  ["postgres://db.invalid/x?sslrootcert=system&sslmode=prefer", "verify-full"],
])("%s is refused, and the error does not repeat its password", (url, reason) => {
  expect(() => read(url)).toThrow(reason);
  expect(() => read(url)).not.toThrow("hush");
});
