import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { fault, throwIfAny } from "../../protocol/errors.ts";
import type { Config } from "../config/config.ts";
import { engineNames } from "../config/engines.ts";
import { didYouMean } from "../config/nearest.ts";
import { readCheckpoints } from "./checkpoints.ts";
import { withImports } from "./code.ts";
import type { Folder } from "./folder.ts";
import { type Layout, TEMPLATE_LINE } from "./layout.ts";
import { hasSql, isCheckpoint, type Migration, type ScriptFile, toMigration } from "./migration.ts";
import { plainVersion } from "./numbering.ts";

interface CatalogOptions {
  readonly layout?: string;
  readonly warnings?: readonly string[];
  /** What the files' names are relative to. */
  readonly cwd?: string;
}

/** A project's migrations, in the order that every target gets them. */
export class Catalog {
  readonly versioned: readonly Migration[];
  readonly repeatable: readonly Migration[];
  /** Each stands in, on a new target, for the versioned migrations up to the one whose id it has. Oldest first. */
  readonly checkpoints: readonly Migration[];
  readonly layout: string;
  readonly warnings: readonly string[];
  readonly #cwd: string;
  readonly #byId = new Map<string, Migration>();
  readonly #byVersion = new Map<string, Migration>();
  readonly #scripts = new Map<string, ScriptFile>();
  readonly #sources = new Map<Migration, string>();

  constructor(
    migrations: readonly Migration[],
    { layout = "flotilla", warnings = [], cwd = "." }: CatalogOptions = {},
  ) {
    this.versioned = migrations.filter((each) => !each.repeat && !isCheckpoint(each));
    this.checkpoints = migrations.filter(isCheckpoint).sort((a, b) => this.countUpTo(a) - this.countUpTo(b));
    this.repeatable = migrations.filter(({ repeat }) => repeat);
    this.layout = layout;
    this.warnings = warnings;
    this.#cwd = cwd;
    for (const migration of [...this.checkpoints, ...this.all]) {
      this.#byId.set(migration.id, migration);
      for (const key of [migration.alias, migration.id]) if (key) this.#byVersion.set(plainVersion(key), migration);
      for (const script of [migration.up, migration.down]) if (script) this.#scripts.set(script.hash, script);
    }
  }

  get all(): readonly Migration[] {
    return [...this.versioned, ...this.repeatable];
  }

  get(id: string): Migration | undefined {
    return this.#byId.get(id);
  }

  /** Whether a checkpoint stands in for a migration, whose file may then be gone. */
  isReplaced(id: string): boolean {
    return this.checkpoints.some(({ covers }) => covers?.(id));
  }

  script(hash: string): ScriptFile | undefined {
    return this.#scripts.get(hash);
  }

  /** A script's whole file as it lies on disk, which is what other tools' checksums cover. */
  bytesOf({ file }: ScriptFile): Buffer {
    return readFileSync(resolve(this.#cwd, file));
  }

  /** A migration's up script. Of code, that is also what it imports by a relative path, which is read only when asked for. */
  sourceOf(migration: Migration): string {
    const { text, options } = migration.up;
    const source =
      this.#sources.get(migration) ??
      migration.source ??
      (options.module ? withImports(text, options.module.path) : text);
    this.#sources.set(migration, source);
    return source;
  }

  /** By id or alias, however its numbers are padded. */
  lookUp(version: string): Migration | undefined {
    return this.get(version) ?? this.#byVersion.get(plainVersion(version));
  }

  /** The migration that a user means: also by id and name, or by the number that starts a longer id. */
  find(typed: string): Migration | undefined {
    const starting = this.all.filter(
      ({ id }) => plainVersion(/^\d+(?=[_.]\D)/.exec(id)?.[0] ?? "") === plainVersion(typed),
    );
    return (
      this.lookUp(typed) ??
      this.all.find(({ id, name }) => `${id}_${name}` === typed) ??
      (starting.length === 1 ? starting[0] : undefined)
    );
  }

  /** How many versioned migrations there are up to and including one, even if a checkpoint is all that is left of it. */
  countUpTo(migration: Migration): number {
    const index = this.versioned.findIndex(({ id }) => id === migration.id);
    return (index === -1 ? this.versioned.findLastIndex(({ id }) => migration.covers?.(id)) : index) + 1;
  }

  /** Those migrations themselves. */
  upTo(migration: Migration | undefined): Migration[] {
    return this.versioned.slice(0, migration ? this.countUpTo(migration) : 0);
  }

  /** Their number, for what a user typed. `none` is none of them. */
  countThrough(typed: string, flag: string): number {
    if (typed === "none") return 0;
    const migration = this.find(typed);
    if (migration && !migration.repeat) return this.countUpTo(migration);
    const newest = this.versioned.at(-1);
    throw fault("invalid_usage", `${flag} ${typed} names no versioned migration.`, {
      hint: newest && `The newest is ${newest.id}.`,
    });
  }
}

export type CatalogConfig = Pick<Config, "migrations" | "cwd" | "agents">;

/** Reads a folder in a layout, and throws all of its faults at once. */
export function catalogOf(folder: Folder, layout: Layout, config: CatalogConfig): Catalog {
  const migrations = layout.read(folder).map(toMigration);
  migrations.push(...readCheckpoints(folder, migrations));
  const engines = engineNames(config);
  const files = new Map<string, string>();
  for (const migration of migrations) {
    const { id, up, engines: wanted = [] } = migration;
    const refuse = (message: string, hint?: string): number =>
      folder.failures.push({ code: "invalid_migration", message, hint, file: up.file });
    if (!hasSql(up.text) && up.text.includes(TEMPLATE_LINE)) {
      refuse("The migration has not been written yet.", "Write it, or delete the file.");
    }
    for (const engine of wanted.filter((name) => !engines.includes(name))) {
      refuse(`"${engine}" is not an engine.`, didYouMean(engine, engines) ?? `The engines are ${engines.join(", ")}.`);
    }
    if (isCheckpoint(migration)) continue;
    if (files.has(id) && folder.failures.length === 0) refuse(`It has the same id as ${files.get(id)}.`);
    files.set(id, up.file);
  }
  throwIfAny(folder.failures);
  if (migrations.length === 0) {
    throw fault("invalid_migration", `There are no migrations in ${folder.shown()}.`, {
      hint: "Name your folder with --dir, or write one with `flotilla new NAME`.",
    });
  }
  const warnings = [...new Set(folder.warnings), ...unknownShared(config.migrations.shared ?? [], migrations)];
  return new Catalog(migrations, { layout: layout.name, warnings, cwd: config.cwd });
}

function unknownShared(listed: readonly string[], migrations: readonly Migration[]): string[] {
  return listed
    .filter((id) => !migrations.some((each) => each.id === id || each.covers?.(id)))
    .map((id) => {
      const meant = migrations.find(
        (each) => plainVersion(each.id) === plainVersion(id) || id.startsWith(`${each.id}_`),
      );
      return `\`shared\` under [migrations] lists ${id}, which is no migration's id.${meant ? ` Write "${meant.id}".` : ""}`;
    });
}
