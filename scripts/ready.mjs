// Installs what is missing and builds, so that `npm test` and `npm run demo` work alone in a fresh clone.
import { execSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const { dependencies, devDependencies } = JSON.parse(readFileSync("package.json", "utf8"));
const installed = Object.keys({ ...dependencies, ...devDependencies }).every((name) =>
  existsSync(`node_modules/${name}`),
);

if (!installed) execSync("npm ci --include=dev", { stdio: "inherit" });
await import("./build.mjs");
