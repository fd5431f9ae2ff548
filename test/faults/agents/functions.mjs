// A SQLite setup module. Each function acts only in files whose name starts with its first argument.
import { existsSync, writeFileSync } from "node:fs";
import { basename } from "node:path";

const nap = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);

export default function setup(db) {
  const name = basename(db.name, ".db");
  const crash = () => process.kill(process.pid, "SIGKILL");
  const define = (sqlName, action) =>
    db.function(sqlName, (prefix) => {
      if (name.startsWith(prefix)) action();
      return null;
    });
  if (name.startsWith("unreadable")) crash();
  if (name.startsWith("full") && !existsSync("space")) db.pragma("max_page_count = 20");
  if (name.startsWith("frozen") && !existsSync("space")) db.pragma("query_only = ON");
  define("crash", crash);
  define("end_thread", () => process.exit(1));
  // Like a long statement, this cannot be cancelled.
  define("hold", () => {
    writeFileSync(`${name}.held`, "");
    while (!existsSync(`${name}.released`)) nap();
  });
}
