import { dirname, relative, resolve } from "node:path";
import { fault } from "../../protocol/errors.ts";
import { flag, optional } from "../config/options.ts";
import { PROJECT_SETTINGS } from "../config/overrides.ts";
import type { Catalog } from "../migrations/catalog.ts";
import { isCheckpoint, type Migration } from "../migrations/migration.ts";
import type { Run } from "../run/run.ts";
import { readCatalog } from "../tools/detect.ts";
import { text } from "./common-options.ts";
import { type GeneratedReport, writeGenerated } from "./generated-file.ts";
import { type OptionsOf, operation } from "./operation.ts";

const OPTIONS = {
  out: optional(text, { value: "file", about: "the module (default: migrations.generated.js)" }),
  check: flag("write nothing; exit with status 3 if the module is out of date"),
};
export type EmbedOptions = OptionsOf<typeof OPTIONS>;

const HEADER = "// Written by `flotilla embed`. Edit the migrations, not this file.";

export const embed = operation({
  name: "embed",
  summary: "write the migrations as one module, for a bundled application",
  examples: ["flotilla embed --out src/migrations.ts"],
  options: OPTIONS,
  settings: PROJECT_SETTINGS,
  permission: "none",
  perform,
});

/** The module has the same ids and checksums as the folder. */
function perform({ config }: Run, { out = "migrations.generated.js", check }: EmbedOptions): GeneratedReport {
  const catalog = readCatalog(config);
  const path = resolve(config.cwd, out);
  if (!/\.m?[jt]s$/.test(path)) throw fault("invalid_usage", "--out must name a .js, .mjs or .ts file.");
  const report = writeGenerated("embed", { path, header: HEADER, body: moduleOf(catalog, path), check }, config.cwd);
  return { ...report, warnings: catalog.warnings };
}

function moduleOf(catalog: Catalog, path: string): string {
  const imports: string[] = [];
  const items = [...catalog.checkpoints, ...catalog.all].map((migration) => {
    const { id, name, checksum, up, down, engines, repeat, alias } = migration;
    const { module, ...upOptions } = up.options;
    const { module: _, ...downOptions } = down?.options ?? {};
    const embedded = {
      checksum,
      engines,
      repeat,
      alias,
      layout: catalog.layout,
      replaces: replacedBy(migration, catalog),
      // It tells which repeatable migrations must run again, and a bundler would hide it.
      source: module && catalog.repeatable.length > 0 ? catalog.sourceOf(migration) : undefined,
      up: upOptions,
      down: downOptions,
    };
    if (!module) return `  ${JSON.stringify({ id, name, up: up.text, down: down?.text, embedded })},`;
    const from = relative(dirname(path), module.path).replaceAll("\\", "/");
    imports.push(
      `import * as code${imports.length} from ${JSON.stringify(from.startsWith("../") ? from : `./${from}`)};`,
    );
    return `  { ...code${imports.length - 1}, ...${JSON.stringify({ id, name, embedded })} },`;
  });
  return [...imports, "", "export default [", ...items, "];", ""].join("\n");
}

function replacedBy(migration: Migration, catalog: Catalog): readonly string[] | undefined {
  if (!isCheckpoint(migration)) return undefined;
  return (
    migration.replaces ?? [
      ...new Set([...catalog.versioned.slice(0, catalog.countUpTo(migration)), migration].map(({ id }) => id)),
    ]
  );
}
