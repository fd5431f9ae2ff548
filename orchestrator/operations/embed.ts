import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, relative, resolve } from "node:path";
import { fault, messageOf } from "../../protocol/errors.ts";
import type { Config } from "../config/config.ts";
import { shownPath } from "../files/text.ts";
import { type Catalog, readCatalog } from "../migrations/catalog.ts";
import { isCheckpoint, type Migration } from "../migrations/migration.ts";
import { emptyReport } from "./report.ts";
import type { ScaffoldReport } from "./scaffold.ts";

export interface EmbedOptions {
  /** The module to write. By default `migrations.generated.js`. */
  readonly out?: string;
  /** Write nothing, and say whether the module is up to date. */
  readonly check?: boolean;
}

export interface EmbedReport extends ScaffoldReport {
  readonly stale: boolean;
}

const HEADER = "// Written by `flotilla embed`. Edit the migrations, not this file.";

/** Writes the folder as one module, with the same ids and checksums, for an application that is bundled. */
export function embed(config: Config, { out = "migrations.generated.js", check }: EmbedOptions = {}): EmbedReport {
  const catalog = readCatalog(config);
  const path = resolve(config.cwd, out);
  const file = shownPath(path, config.cwd);
  if (!/\.m?[jt]s$/.test(path)) throw fault("invalid_usage", "--out must name a .js, .mjs or .ts file.");
  const text = moduleOf(catalog, path);
  const old = existsSync(path) ? readFileSync(path, "utf8").replaceAll("\r\n", "\n") : undefined;
  if (old && !old.startsWith(HEADER))
    throw fault("invalid_usage", "This file was not written by embed, so it is left as it is.", { file });
  try {
    if (!check) mkdirSync(dirname(path), { recursive: true });
    if (!check) writeFileSync(path, text);
  } catch (error) {
    throw fault("invalid_usage", `It cannot be written: ${messageOf(error)}`, { file });
  }
  return {
    ...emptyReport("embed"),
    warnings: catalog.warnings,
    files: check ? [] : [file],
    stale: check === true && old !== text,
  };
}

function moduleOf(catalog: Catalog, path: string): string {
  const imports: string[] = [];
  const items = [...catalog.checkpoints, ...catalog.all].map((migration) => {
    const { id, name, checksum, up, down, engines, repeat } = migration;
    const { module, ...upOptions } = up.options;
    const { module: _, ...downOptions } = down?.options ?? {};
    const embedded = {
      checksum,
      engines,
      repeat,
      replaces: replacedBy(migration, catalog),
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
  return [HEADER, ...imports, "", "export default [", ...items, "];", ""].join("\n");
}

function replacedBy(migration: Migration, catalog: Catalog): readonly string[] | undefined {
  if (!isCheckpoint(migration)) return undefined;
  return (
    migration.replaces ?? [
      ...new Set([...catalog.versioned.slice(0, catalog.countUpTo(migration)), migration].map(({ id }) => id)),
    ]
  );
}
