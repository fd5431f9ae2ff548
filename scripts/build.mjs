// Bundles the source into dist/ for the command, and lib/ for the library. Bundled, the libraries load in a third of the time.
import { execSync } from "node:child_process";
import { createHash } from "node:crypto";
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const manifest = JSON.parse(readFileSync("package.json", "utf8"));

const common = {
  outdir: "dist",
  bundle: true,
  platform: "node",
  target: "node20",
  format: "cjs",
  metafile: true,
  // What stays a dependency is installed beside the package, where users can audit and update it.
  external: Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies }).filter((name) => name !== "zod"),
};

rmSync("dist", { recursive: true, force: true });
// bin/load-bundle.ts runs these, each as one function.
const bundles = await build({
  ...common,
  entryPoints: {
    cli: "bin/cli.ts",
    mcp: "bin/mcp.ts",
    ui: "bin/ui.ts",
    conformance: "conformance/main.ts",
    "agent-postgres": "agents/pg/main.ts",
    "agent-mysql": "agents/mysql/main.ts",
    "agent-sqlite": "agents/sqlite/main.ts",
    "agent-surreal": "agents/surreal/main.ts",
  },
  banner: { js: "(function (require, bundleUrl) {" },
  footer: { js: "})" },
  define: { "import.meta.url": "bundleUrl" },
  supported: { "dynamic-import": false },
});
const hash = createHash("sha256");
for (const path of Object.keys(bundles.metafile.outputs).sort()) hash.update(readFileSync(path));
const entries = await build({
  ...common,
  entryPoints: {
    flotilla: "bin/flotilla.ts",
    "sqlite-worker": "agents/sqlite/worker.ts",
    "surreal-host": "agents/surreal/host.ts",
  },
  define: { "import.meta.url": "__filename", BUILD_ID: JSON.stringify(hash.digest("hex").slice(0, 12)) },
});
await build({
  entryPoints: [
    { in: "orchestrator/ui/browser/main.ts", out: "page" },
    { in: "orchestrator/ui/browser/style.css", out: "page" },
  ],
  outdir: "dist",
  bundle: true,
  minify: true,
  target: "es2022",
});
rmSync("lib", { recursive: true, force: true });
const library = await build({
  ...common,
  entryPoints: Object.values(manifest.exports).flatMap(
    ({ default: path }) => path?.replace(/^.\/lib(.*)js$/, "library$1ts") ?? [],
  ),
  outdir: "lib",
  format: "esm",
  splitting: true,
  banner: {
    js: 'import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url ?? __filename);',
  },
});
if (process.argv.includes("--types")) {
  execSync("npx tsc --noEmit false --declaration --emitDeclarationOnly --outDir lib/types", { stdio: "inherit" });
}
// Node starts a CommonJS program sooner than a module.
writeFileSync("dist/package.json", '{ "type": "commonjs" }\n');
chmodSync("dist/flotilla.js", 0o755);

const inputs = [bundles, entries, library].flatMap(({ metafile }) => Object.keys(metafile.inputs));
const bundled = new Set(inputs.flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []));
const notices = [...bundled].sort().map((folder) => {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
  return `${name} ${version} (${license})\n\n${file ? readFileSync(join(folder, file), "utf8").trim() : ""}\n`;
});
writeFileSync("dist/THIRD-PARTY-LICENSES.txt", notices.join("\n\n"));
