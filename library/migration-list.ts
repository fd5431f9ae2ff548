import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import * as z from "zod";
import type { ModuleLoader } from "../agents/kit/code.ts";
import { importWithinDeadline } from "../agents/kit/load-deadline.ts";
import { Catalog } from "../orchestrator/migrations/catalog.ts";
import { readDirectives } from "../orchestrator/migrations/directives.ts";
import { type Migration, type ScriptFile, type Section, toMigration } from "../orchestrator/migrations/migration.ts";
import { readCatalog } from "../orchestrator/tools/detect.ts";
import type { CodeModule, MigrationFunction } from "../protocol/code.ts";
import { fault } from "../protocol/errors.ts";
import type { ScriptOptions } from "../protocol/model.ts";
import { callable, checkArguments } from "./arguments.ts";

/** A migration in code. The list's order is the order of application. */
export interface ListedMigration<Connection = never> {
  readonly id: string;
  readonly name?: string;
  /** SQL, in which directives work, or a function. */
  readonly up: string | MigrationFunction<Connection>;
  readonly down?: string | MigrationFunction<Connection>;
  readonly skipIf?: MigrationFunction<Connection>;
  /** False runs a function with no transaction around it. */
  readonly transaction?: boolean;
  /** What `flotilla embed` found in the folder. Its shape is not for callers. */
  readonly embedded?: object;
}

/** A folder in any layout, or a list. */
export type Migrations<Connection = never> = string | URL | readonly ListedMigration<Connection>[];

interface Embedded extends Pick<Migration, "checksum" | "engines" | "repeat" | "replaces" | "alias" | "source"> {
  readonly layout?: Catalog["layout"];
  readonly up: ScriptOptions;
  readonly down: ScriptOptions;
}

export interface MigrationSet {
  readonly catalog: Catalog;
  readonly modules: ModuleLoader;
}

/** A list has no files, so another tool's checksums are held against its scripts. */
class ListCatalog extends Catalog {
  override bytesOf({ text }: ScriptFile): Buffer {
    return Buffer.from(text);
  }
}

export function readMigrations(
  migrations: Migrations,
  placeholders: Readonly<Record<string, string>>,
  ignore: readonly string[],
): MigrationSet {
  if (typeof migrations === "string" || migrations instanceof URL) {
    const directory = resolve(typeof migrations === "string" ? migrations : fileURLToPath(migrations));
    const config = { directory, table: "", encoding: undefined, ignore, placeholders };
    return {
      catalog: readCatalog({ migrations: config, cwd: process.cwd(), agents: {} }),
      modules: importWithinDeadline,
    };
  }
  const list = migrations.map(toListed);
  const ids = list.filter(({ replaces }) => !replaces).map(({ id }) => id);
  const twice = ids.find((id, index) => ids.indexOf(id) !== index);
  if (twice !== undefined) throw fault("invalid_migration", `Two migrations have the id ${twice}.`);
  // In a list `transaction` is a setting. As a module's export it is refused.
  const moduleOf = ({ transaction, ...functions }: ListedMigration): object =>
    functions.embedded && transaction !== undefined ? { transaction, ...functions } : functions;
  const byPath = new Map(migrations.map((each) => [pathOf(each), moduleOf(each)]));
  return {
    catalog: new ListCatalog(list, { layout: (migrations[0]?.embedded as Embedded | undefined)?.layout }),
    modules: async ({ options }) => byPath.get(options.module?.path ?? "") as unknown as CodeModule,
  };
}

function pathOf({ id }: ListedMigration): string {
  return `migration ${id}`;
}

function toListed(listed: ListedMigration, index: number): Migration {
  const script = z.union([z.string(), callable]);
  const shape = {
    id: z.string().min(1),
    name: z.string(),
    up: script,
    down: script,
    skipIf: callable,
    transaction: z.boolean(),
    embedded: z.custom(),
  };
  // An embedded module brings all its exports along.
  if (!listed?.embedded) checkArguments(`migrations[${index}]`, shape, listed, ["id", "up"]);
  const { id, name = "", transaction } = listed;
  const embedded = listed.embedded as Embedded | undefined;
  const file = pathOf(listed);
  if (listed.skipIf && typeof listed.up === "string")
    throw fault("invalid_migration", "With SQL, write the directive skip-if.", { file });

  const read = (entry: "up" | "down"): ReturnType<typeof readDirectives> => {
    const source = listed[entry] ?? "";
    // A bundler rewrites a function's text, so its checksum cannot cover that.
    const found = readDirectives(typeof source === "string" ? source : `code ${id}`, file, entry);
    const code = typeof source === "string" ? {} : { module: { path: file, entry } };
    const first: Section = {
      ...found.first,
      options: { transaction, ...found.first.options, ...embedded?.[entry], ...code },
    };
    return { ...found, first };
  };
  const { first: up, down, traits } = read("up");
  const { engines = traits.engines, repeat = traits.repeat, replaces, alias } = embedded ?? {};
  const migration = toMigration({
    id,
    name,
    engines,
    repeat,
    replaces,
    alias,
    source: typeof listed.up === "string" ? undefined : (embedded?.source ?? String(listed.up)),
    up,
    down: listed.down ? read("down").first : down,
  });
  return embedded ? { ...migration, checksum: embedded.checksum } : migration;
}
