// Installs what is missing and builds, so that `npm test` and `npm run demo` work alone in a fresh clone.
import { execSync } from "node:child_process";
import { statSync } from "node:fs";

const changed = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (changed("node_modules/.package-lock.json") < changed("package-lock.json") - 5000) {
  execSync("npm ci --include=dev", { stdio: "inherit" });
}
await import("./build.mjs");
