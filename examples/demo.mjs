// Rolls one risky migration out to 300 SQLite tenants in a scratch folder. Three of them hold data that it rejects.
import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import Database from "better-sqlite3";

const CLI = fileURLToPath(new URL("../dist/flotilla.js", import.meta.url));
const TENANTS = Array.from({ length: 300 }, (_, index) => `shop-${String(index + 1).padStart(3, "0")}`);
const WITH_DUPLICATES = ["shop-017", "shop-142", "shop-260"];

const folder = mkdtempSync(join(tmpdir(), "flotilla-demo-"));
const write = (path, text) => writeFileSync(join(folder, path), text);

function tell(text) {
  console.log(`\n# ${text}`);
}

function flotilla(expectedStatus, ...args) {
  console.log(`$ flotilla ${args.join(" ")}`);
  const { status } = spawnSync(process.execPath, [CLI, ...args], { cwd: folder, stdio: "inherit" });
  if (status !== expectedStatus) throw new Error(`flotilla ended with status ${status}, not ${expectedStatus}`);
}

function inTenants(names, sql) {
  for (const name of names) new Database(join(folder, "tenants", `${name}.db`)).exec(sql).close();
}

try {
  for (const name of ["tenants", "migrations"]) mkdirSync(join(folder, name));
  for (const name of TENANTS) write(`tenants/${name}.db`, "");
  write(
    "flotilla.toml",
    `[[targets]]
glob = "tenants/*.db"

[rollout]
waves = [1, "10%", "100%"]
check = "SELECT count(*) > 0 FROM customers"
`,
  );
  write(
    "migrations/001_customers.sql",
    `CREATE TABLE customers (id integer PRIMARY KEY, email text NOT NULL);
INSERT INTO customers (email) VALUES ('owner@example.com');
`,
  );

  tell("300 tenants, each with a SQLite file of its own, get their first migration.");
  flotilla(0, "apply");

  inTenants(WITH_DUPLICATES, "INSERT INTO customers (email) VALUES ('Owner@example.com')");
  write("migrations/002_unique_email.sql", "CREATE UNIQUE INDEX one_email ON customers (lower(email));\n");
  tell("The next one adds a unique index. Will every tenant's data allow it?");
  flotilla(1, "apply", "--rehearse");

  tell("Suppose that nobody rehearsed. The failure budget stops the rollout early.");
  flotilla(1, "apply");

  inTenants(WITH_DUPLICATES, "DELETE FROM customers WHERE id > 1");
  tell("With the three tenants' data mended, the same command finishes the job.");
  flotilla(0, "apply");
  flotilla(0, "review", "--check");
} finally {
  rmSync(folder, { recursive: true, force: true });
}
